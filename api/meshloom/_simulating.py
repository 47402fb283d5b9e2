"""`meshloom simulate`. It lives here because it needs both the planner and the testbed."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from meshloom_controller.cli.plan import ScenarioFile

_FITTED = "to suit the fastest link"


def simulate(
    scenario: ScenarioFile,
    plan: Annotated[
        Path | None, typer.Argument(metavar="[PLAN]", help="A plan file. Without one, Meshloom plans first.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure and counter as JSON.")] = False,
    traffic: Annotated[Literal["udp", "tcp"], typer.Option(help="One flow for each route.")] = "udp",
    offer: Annotated[
        Literal["planned", "asked", "unlimited"],
        typer.Option(help="Sources are paced to the plan, send what the demand asks, or send all they can."),
    ] = "planned",
    standard: Annotated[
        Literal["a", "n", "ac"] | None, typer.Option(help="802.11n and ac aggregate.", show_default=_FITTED)
    ] = None,
    width_mhz: Annotated[int | None, typer.Option(help="20, 40, 80 or 160.", show_default=_FITTED)] = None,
    streams: Annotated[
        int | None, typer.Option(help="Spatial streams, 1 to 4.", show_default=_FITTED)
    ] = None,
    rate_control: Annotated[
        Literal["ideal", "minstrel"], typer.Option(help="'ideal' knows the signal, 'minstrel' samples.")
    ] = "ideal",
    shadowing_db: Annotated[
        float, typer.Option(help="The deviation of a random loss or gain for each pair of nodes.")
    ] = 0.0,
    tx_power_dbm: Annotated[
        float | None, typer.Option(help="With positions; includes antenna gains.", show_default="fitted")
    ] = None,
    path_loss_exponent: Annotated[
        float | None, typer.Option(help="For levels that are not given.", show_default="fitted, or 3")
    ] = None,
    seconds: Annotated[float, typer.Option(metavar="S", help="Simulated time to measure.")] = 3.0,
    warm_up_s: Annotated[
        float | None,
        typer.Option(
            metavar="S", help="Simulated time before that.", show_default="2 with TCP or Minstrel, or 0.5"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the simulation and the search.")] = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Without PLAN: plan with a live controller's defaults.")
    ] = False,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Without PLAN: seconds to plan for.")] = 10.0,
) -> None:
    """Run a plan in ns-3, and print what each demand was promised and what it got."""
    from meshloom import _api
    from meshloom_testbed.ns3.progress import ProgressLine
    from meshloom_testbed.ns3.report import report

    result = _api.simulate(
        scenario,
        plan,
        live=live,
        time_limit=time_limit,
        progress=ProgressLine(),
        traffic=traffic,
        offer=offer,
        standard=standard,
        width_mhz=width_mhz,
        streams=streams,
        rate_control=rate_control,
        shadowing_db=shadowing_db,
        tx_power_dbm=tx_power_dbm,
        path_loss_exponent=path_loss_exponent,
        seconds=seconds,
        warm_up_s=warm_up_s,
        seed=seed,
    )
    print(json.dumps(result.to_data()) if as_json else report(result))
