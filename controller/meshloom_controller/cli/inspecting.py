"""Commands that look at a running controller."""

import json
import shlex
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from meshloom_controller.cli.remote import Answer, remote, table
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError

if TYPE_CHECKING:
    from meshloom_controller.cli.client import Client

app = typer.Typer(rich_help_panel="Look at a running controller")
Json = dict[str, Any]
MOST_LEARNED = 10


@remote(app)
def status(client: "Client") -> Answer:
    """Show what the controller is doing, and why."""
    data = client.get("/api/status")
    names = _Names(client.get("/api/nodes"))
    return Answer(data, (f"{label:10}{text}" for label, text in _status_lines(data, names)))


class _Names(dict[str, str]):
    """Each node's label, or else its id."""

    def __init__(self, nodes: list[Json]) -> None:
        super().__init__((node["id"], node["label"]) for node in nodes if node.get("label"))

    def __missing__(self, node: str) -> str:
        return node


def _status_lines(data: Json, names: _Names) -> Iterator[tuple[str, str]]:
    counts, intent, plan = data["counts"], data["intent"], data["plan"]
    warnings = data.get("warnings", [])
    reason = "" if data["reason"] in data["problems"] + warnings else data["reason"]
    yield "Mode", f"{data['mode']}: {reason}" if reason else data["mode"]
    yield from (("Problem", problem) for problem in data["problems"])
    yield from (("Warning", warning) for warning in warnings)
    yield "Nodes", f"{counts['online']} of {counts['nodes']} online, {counts['in_sync']} in sync"
    yield "Links", f"{counts['links']} known, {counts['links_up']} up"
    yield "Plan", _plan_line(plan) if data["plan_id"] is not None and plan else "none is running"
    if plan and plan.get("protection") and plan["served_mbps"]:
        yield "Protected", _protection_line(plan["protection"], names)
    if (measured := data.get("measured", {})).get("offered_mbps") is not None:
        delivered = measured["delivered_mbps"]
        arrives = "no agent counts what arrives" if delivered is None else f"{delivered:g} delivered"
        yield "Measured", f"{measured['offered_mbps']:g} Mbit/s offered, {arrives}"
    learned = data.get("learned", [])
    yield from (("Learned", f"{each['text']} ({_age(each['age_s'])})") for each in learned[:MOST_LEARNED])
    if len(learned) > MOST_LEARNED:
        yield "Learned", "and more: `meshloom status --json` lists them"
    if (proposed := data["proposed_plan_id"]) is not None:
        yield "Proposed", f"plan {proposed}: see `meshloom diff`, then `meshloom approve {proposed}`"
    if data["solving"]:
        yield "Planner", "running"
    if data["phase"] != "idle":
        yield "Rollout", f"at step '{data['phase']}'"
    for each in intent["demands"]:
        yield (
            "Demand",
            f"{each['id']}: {names[each['source']]} > {names[each['target']]}, {each['mbps']:g} Mbit/s",
        )
    for pin in intent["pins"]:
        yield "Pinned", f"{pin['radio']} of {names[pin['node']]} to channel {pin['channel']}"
    if intent["drained"]:
        yield "Drained", ", ".join(names[node] for node in intent["drained"])


def _protection_line(protection: Json, names: _Names) -> str:
    from meshloom_controller.cli.summary import protected
    from meshloom_schemas.plan import Protection

    given = Protection.model_validate(protection)
    links, relays = [(names[a], names[b]) for a, b in given.links], [names[node] for node in given.nodes]
    return protected(given.model_copy(update={"links": links, "nodes": relays}))


def _plan_line(plan: Json) -> str:
    channels = counted(plan["channels_used"], "channel")
    if not plan["asked_mbps"]:
        return f"{plan['id']}: no demand is planned; it uses {channels}"
    proof = ", proved best for this demand in the planner's model" if plan["optimal"] else ""
    served = f"{round(plan['served_mbps'] or 0, 2):g} of {round(plan['asked_mbps'] or 0, 2):g} Mbit/s"
    return f"{plan['id']}: serves {served} on {channels}{proof}"


@remote(app)
def nodes(client: "Client") -> Answer:
    """List the nodes, their radios, and whether they run the plan."""
    data = client.get("/api/nodes")
    rows = [
        (_title(node), _state(node), _age(node["report_age_s"]), _radios(node), node["problem"])
        for node in data
    ]
    return Answer(
        data, table(("NODE", "STATE", "REPORT", "RADIOS", "PROBLEM"), rows, "No node has reported.")
    )


def _title(node: Json) -> str:
    label, in_brackets = node.get("label"), f" ({node['id']})"
    return f"{label.removesuffix(in_brackets)}{in_brackets}" if label else str(node["id"])


def _state(node: Json) -> str:
    state = "offline" if not node["online"] else "in sync" if node["in_sync"] else "out of sync"
    return f"{state}, drained" if node["drained"] else state


def _age(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    size, unit = (1, "s") if seconds < 120 else (60, "min") if seconds < 7200 else (3600, "h")
    return f"{seconds / size:.0f} {unit} ago"


def _radios(node: Json) -> str:
    shown = []
    for radio in node["radios"]:
        text = f"{radio['name']}={'cable' if radio['role'] == 'wired' else radio['channel'] or 'down'}"
        if radio["planned_channel"] not in (None, radio["channel"]):
            text += f" (plan: {radio['planned_channel']})"
        shown.append(text + " (pinned)" * radio["pinned"] + " (control)" * (radio["role"] == "control"))
    return ", ".join(shown)


@remote(app)
def routes(
    client: "Client",
    node: Annotated[str | None, typer.Option(help="Only routes that touch this node.")] = None,
) -> Answer:
    """List each demand's routes, what it delivers, and why a demand is not served in full."""
    record = client.get(f"/api/history/{_current_plan(client)}")
    scenario, plan = record["scenario"], record["plan"]
    if node is not None and all(each["id"] != node for each in scenario["nodes"]):
        raise InputError(f"--node: the plan has no node {node!r}")
    shown = [route for route in plan["routes"] if node is None or node in route["nodes"]]
    ours = {each["id"] for each in scenario["demands"] if node in (None, each["source"], each["target"])}
    unserved = {demand: mbps for demand, mbps in plan["unserved"].items() if demand in ours}
    shortfalls = {demand: why for demand, why in plan["shortfalls"].items() if demand in ours}
    names = _Names(scenario["nodes"])
    traffic = {each["id"]: each for each in client.get("/api/traffic")}
    # Agents count by demand, so the figures stand beside its first route only.
    unshown = dict(traffic)
    rows = [
        (
            route["demand"],
            f"{route['mbps']:.4g}",
            *_measured(unshown.pop(route["demand"], None)),
            _path(route, names),
        )
        for route in shown
    ]
    for demand, mbps in unserved.items():
        why = f"UNSERVED: {shortfalls.get(demand, {}).get('detail', '')}"
        rows.append((demand, f"{mbps:.4g}", *_measured(unshown.pop(demand, None)), why))
    data = {
        "plan_id": record["summary"]["id"],
        "routes": shown,
        "unserved": unserved,
        "shortfalls": shortfalls,
        "traffic": [each for name, each in traffic.items() if name not in unshown],
    }
    headings = ("DEMAND", "PLANNED MBIT/S", "OFFERED", "DELIVERED", "PATH, WITH CHANNELS")
    return Answer(data, table(headings, rows, "No demand is routed."))


def _measured(traffic: Json | None) -> list[str]:
    if traffic is None:
        return ["", ""]
    return [
        "-" if traffic[rate] is None else f"{traffic[rate]:g}" for rate in ("offered_mbps", "delivered_mbps")
    ]


def _path(route: Json, names: _Names) -> str:
    hops = zip(route["channels"], route["nodes"][1:], strict=True)
    return names[route["nodes"][0]] + "".join(
        f" -{channel or 'cable'}-> {names[node]}" for channel, node in hops
    )


def _current_plan(client: "Client") -> int:
    from meshloom_controller.cli.client import Unavailable

    data = client.get("/api/status")
    if data["plan"] is None:
        raise Unavailable("there is no plan yet" + f": {data['reason']}" * bool(data["reason"]))
    return int(data["plan"]["id"])


@remote(app)
def history(
    client: "Client", last: Annotated[int, typer.Option(min=1, help="How many plans to show.")] = 20
) -> Answer:
    """List the newest plans: when, why, what changed, and what became of each."""
    data = client.get("/api/history")[:last]
    lines = []
    for summary in data:
        when = f"{datetime.fromtimestamp(summary['created']).astimezone():%Y-%m-%d %H:%M:%S %Z}"
        outcome = summary["outcome"].replace("_", " ") + f": {summary['note']}" * bool(summary["note"])
        lines.append(f"Plan {summary['id']}  {when}  {outcome}")
        lines += [f"  why:     {cause}" for cause in summary["causes"]]
        lines += [f"  change:  {change}" for change in summary["changes"]]
    return Answer(data, lines or ["There is no plan yet."])


@remote(app)
def diff(
    client: "Client",
    plans: Annotated[
        list[int] | None,
        typer.Argument(metavar="[[FROM] TO]", help="By default the proposed plan, or else the running one."),
    ] = None,
) -> Answer:
    """Show all that a plan changes, against the plan that ran before it or any other."""
    if plans and len(plans) > 2:
        raise InputError("diff takes at most two plans")
    query = "&".join(
        f"{end}={plan}" for end, plan in zip(("to", "from"), reversed(plans or []), strict=False)
    )
    data = client.get(f"/api/diff?{query}")
    start = "no plan" if data["from"] is None else f"plan {data['from']}"
    changes = [f"  {change}" for change in data["changes"] or ["nothing changes"]]
    return Answer(data, [f"From {start} to plan {data['to']}:", *changes])


@remote(app)
def snapshot(
    client: "Client",
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    plan: Annotated[
        int | None, typer.Option(help="A plan in the history; by default the current one.")
    ] = None,
) -> Answer:
    """Save a plan with its scenario and the plan before it, to replay the decision offline."""
    plan = _current_plan(client) if plan is None else plan
    record = client.get(f"/api/history/{plan}")
    files = {f"{part}.json": record[part] for part in ("scenario", "plan", "summary")}
    replay = ["meshloom", "plan", str(folder / "scenario.json")]
    ran = (each["id"] for each in client.get("/api/history") if each["outcome"] == "committed")
    if (previous := next((each for each in ran if each < plan), None)) is not None:
        files["previous.json"] = client.get(f"/api/history/{previous}")["plan"]
        replay += ["--previous", str(folder / "previous.json")]
    _write(folder, files)
    data = {"plan_id": plan, "files": [str(folder / name) for name in files], "replay": replay}
    return Answer(data, [f"Saved plan {plan} in {folder}. To replay it:", f"  {shlex.join(replay)}"])


def _write(folder: Path, files: Json) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder}: the folder is not empty")
        for name, content in files.items():
            (folder / name).write_text(json.dumps(content, indent=1) + "\n")
    except OSError as error:
        raise InputError(f"{folder}: cannot write the snapshot: {error.strerror}") from None
