"""`meshloom bench correction`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meshloom_testbed.emulation.cli import reporting_failure

if TYPE_CHECKING:
    from meshloom_testbed.bench.correction.figures import Delivery, Trial

Medium = Literal["testbed", "ns3", "scheduler"]
Model = Literal["shared", "contention"]
HEADINGS = ("Promised, Mbit/s", "Delivered, Mbit/s", "Promises kept", "Worst demand")


def correction(
    medium: Annotated[
        Medium,
        typer.Argument(
            help="Real packets (needs root), ns-3, or the testbed's scheduler on a virtual clock."
        ),
    ],
    draws: Annotated[int, typer.Option(min=1, help="How many meshes to generate.")] = 5,
    seed: Annotated[
        int, typer.Option(min=0, help="The first. Meshloom was tuned on seeds under 100.")
    ] = 1000,
    model: Annotated[Model, typer.Option(help="The controller's, except in ns-3.")] = "shared",
    seconds: Annotated[float, typer.Option(min=20, help="When the result is measured.")] = 120,
    true_links: Annotated[
        bool, typer.Option("--true-links", help="In ns-3, shadow only the levels between unlinked nodes.")
    ] = False,
) -> None:
    """Compare what arrives at first and after correction, where the air differs from the reports."""
    _print_row("Seed", *HEADINGS, "New plans", "Retunes", "Targets")
    _print_row("---", *["---:"] * 6, "---")
    with reporting_failure():
        for draw in range(seed, seed + draws):
            trial = _run(medium, draw, model, seconds, true_links=true_links)
            if trial.after is None:
                _print_row(str(draw), *_cells(trial.before), "", "", "nothing to correct")
                continue
            cells = (f"{a} → {b}" for a, b in zip(_cells(trial.before), _cells(trial.after), strict=True))
            verdict = ", ".join(trial.misses) or "met"
            _print_row(str(draw), *cells, str(trial.plans), str(trial.retunes), verdict)


def _run(medium: Medium, seed: int, model: Model, seconds: float, *, true_links: bool) -> "Trial":
    from meshloom_testbed.bench.correction import media, meshes, packets, stepped

    if medium == "ns3":
        mesh = meshes.shadowed(seed, true_links=true_links)
        return stepped.run_in_steps(
            mesh.reported, media.Ns3(mesh.true, 1.0), media.Ns3(mesh.true, 3.0, seed=1000), seconds
        )
    mesh = meshes.far_interference(seed, model)
    if medium == "testbed":
        return packets.run_with_packets(mesh, seconds)
    scheduler = partial(media.in_turns, mesh.true)
    return stepped.run_in_steps(mesh.reported, scheduler, scheduler, seconds)


def _cells(each: "Delivery") -> tuple[str, ...]:
    return (
        f"{each.promised_mbps:.1f}",
        f"{each.delivered_mbps:.1f}",
        f"{each.arriving:.0%}",
        f"{each.worst:.0%}",
    )


def _print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
