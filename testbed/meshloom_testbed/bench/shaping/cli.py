"""`meshloom bench shaping`."""

import shutil
import sys
from enum import StrEnum
from typing import Annotated

import typer

from meshloom_testbed.emulation.cli import reporting_failure
from meshloom_testbed.emulation.errors import TestbedError


class Experiment(StrEnum):
    FLOOD = "flood"
    TCP = "tcp"


def shaping(
    experiment: Annotated[
        Experiment, typer.Argument(help="A priority stream under floods, or TCP that nobody declared.")
    ],
    draws: Annotated[int, typer.Option(min=1, help="How many meshes to generate.")] = 3,
    seed: Annotated[int, typer.Option(help="The first one's seed. The others follow it.")] = 0,
    nodes: Annotated[int, typer.Option(min=4)] = 16,
    seconds: Annotated[
        int | None, typer.Option(min=1, help="Of flooding (20), or of TCP before its last 15 s (60).")
    ] = None,
) -> None:
    """Compare shaped with unshaped traffic, and TCP with babeld's, on the namespace testbed. Needs root."""
    from meshloom_testbed.bench.shaping.trials import BABELD, SHAPED, UNSHAPED, flood, undeclared
    from meshloom_testbed.generator import lab

    is_flood = experiment is Experiment.FLOOD
    # With more channels the planner keeps the floods away from the stream, and shaping has little to do.
    trial, pairs, channels, usual_s = (flood, 4, 2, 20) if is_flood else (undeclared, 8, 9, 60)
    contenders = [UNSHAPED, SHAPED] if is_flood else [BABELD, UNSHAPED, SHAPED]
    with reporting_failure():
        if BABELD in contenders and not (shutil.which("babeld") and shutil.which("ping")):
            raise TestbedError("this benchmark needs babeld and ping")
        for draw in range(seed, seed + draws):
            for contender in contenders:
                print(f"seed {draw}: {contender}", file=sys.stderr)
                figures = trial(
                    lab(nodes, pairs, channels=channels, seed=draw), contender, seconds or usual_s
                )
                if (draw, contender) == (seed, contenders[0]):
                    _print_row("Seed", "Mesh", *figures)
                    _print_row("---", "---", *["---:"] * len(figures))
                _print_row(str(draw), contender, *(f"{value:.1f}" for value in figures.values()))


def _print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
