"""Commands that change what a running controller does. Each returns once the change is stored."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from meshloom_controller.cli.remote import Answer, remote
from meshloom_controller.importers.units import positive

if TYPE_CHECKING:
    from meshloom_controller.cli.client import Client

PANEL = "Steer a running controller"
app = typer.Typer(rich_help_panel=PANEL)
demand = typer.Typer(no_args_is_help=True, help="Add or remove a demand.")
app.add_typer(demand, name="demand", rich_help_panel=PANEL)

Node = Annotated[str, typer.Argument(help="A node's id.")]
Radio = Annotated[str, typer.Argument(help="An interface name or a MAC address.")]
DemandId = Annotated[str, typer.Argument(metavar="ID", help="The demand's name.")]


def _done(status: dict[str, Any], text: str) -> Answer:
    """Say what was stored, and why the mesh will not follow yet, if it will not."""
    waiting = f"The controller is {status['mode']}" + f": {status['reason']}" * bool(status["reason"])
    return Answer(status, [text] if status["mode"] == "active" else [text, waiting])


@remote(demand)
def add(
    client: "Client",
    name: DemandId,
    source: Node,
    target: Node,
    rate: Annotated[str, typer.Argument(metavar="MBPS", help="In Mbit/s, or with a unit, as in 500kbit/s.")],
    priority: Annotated[int, typer.Option(help="Higher is served first.")] = 0,
) -> Answer:
    """Ask for a rate from one node to another. It replaces a demand with the same id, and says so."""
    mbps = positive("MBPS", rate, "rate")
    added = {each["id"]: each for each in client.get("/api/status")["intent"]["demands"]}
    configured = {each.id: each.model_dump() for each in client.configured_demands}
    status = client.command("add-demand", id=name, source=source, target=target, mbps=mbps, priority=priority)
    text = f"Demand {name} asks for {mbps:g} Mbit/s from {source} to {target}."
    if old := added.get(name) or configured.get(name):
        which = "replaces the one" if name in added else "overrides the config's demand"
        text += f" It {which} for {old['mbps']:g} Mbit/s from {old['source']} to {old['target']}"
        text += (
            f", which had priority {old.get('priority', 0)}." if old.get("priority", 0) != priority else "."
        )
    return _done(status | {"replaced": old}, text)


@remote(demand)
def remove(client: "Client", name: DemandId) -> Answer:
    """Take away a demand that was added by command."""
    return _done(client.command("remove-demand", id=name), f"Demand {name} is removed.")


@remote(app)
def pin(
    client: "Client",
    node: Node,
    radio: Radio,
    channel: Annotated[int, typer.Argument(help="Its number or, at 6 GHz, its frequency in MHz.")],
) -> Answer:
    """Hold a radio on one channel."""
    status = client.command("pin", node=node, radio=radio, channel=channel)
    return _done(status, f"{radio} of {node} is pinned to channel {channel}.")


@remote(app)
def unpin(client: "Client", node: Node, radio: Radio) -> Answer:
    """Let the planner choose a radio's channel again."""
    return _done(client.command("unpin", node=node, radio=radio), f"{radio} of {node} is no longer pinned.")


@remote(app)
def drain(client: "Client", node: Node) -> Answer:
    """Route others' demand around a node, as before maintenance."""
    hint = "`meshloom routes --node` shows what still passes through it"
    return _done(client.command("drain", node=node), f"{node} is being drained; {hint}.")


@remote(app)
def undrain(client: "Client", node: Node) -> Answer:
    """Let a drained node relay again."""
    return _done(client.command("undrain", node=node), f"{node} may relay again.")


@remote(app)
def pause(client: "Client") -> Answer:
    """Keep the running plan, whatever happens, until `resume`."""
    return Answer(client.command("pause"), ["Paused: the mesh keeps its plan until `meshloom resume`."])


@remote(app)
def resume(client: "Client") -> Answer:
    """Plan again after `pause` or `rollback`."""
    return _done(client.command("resume"), "Resumed.")


@remote(app)
def approve(
    client: "Client", plan: Annotated[int, typer.Argument(help="The id that `meshloom diff` shows.")]
) -> Answer:
    """In observe-only mode, roll out the proposed plan."""
    return Answer(client.command("approve", plan_id=plan), [f"Plan {plan} is approved for rollout."])


@remote(app)
def rollback(
    client: "Client",
    plan: Annotated[int | None, typer.Argument(help="By default the plan that ran before this one.")] = None,
) -> Answer:
    """Return to an earlier plan, and pause."""
    target = "the plan before" if plan is None else f"plan {plan}"
    text = f"Going back to {target}. The controller stays paused until `meshloom resume`."
    return Answer(client.command("rollback", plan_id=plan), [text])


@remote(app)
def forget(client: "Client", node: Node) -> Answer:
    """Drop an absent node for good, and free its addresses."""
    return Answer(client.command("forget", node=node), [f"{node} is forgotten."])


@remote(app, "take-over")
def take_over(client: "Client") -> Answer:
    """Make a controller in standby run the mesh, as after a restore. Stop any other controller first."""
    return Answer(
        client.command("take-over"), ["This controller takes the mesh over: see `meshloom status`."]
    )
