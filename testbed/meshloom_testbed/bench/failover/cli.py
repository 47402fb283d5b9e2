"""`meshloom bench failover`."""

import json
import shutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from meshloom_schemas.errors import InputError
from meshloom_testbed.emulation.cli import reporting_failure
from meshloom_testbed.emulation.errors import TestbedError

if TYPE_CHECKING:
    from meshloom_testbed.bench.failover.outages import Outage

_CASES = "management, in-band, beside-babeld, babeld, adoption, saturation or loss. By default all."


def failover(
    files: Annotated[list[Path] | None, typer.Argument(help="Scenarios, instead of generated ones.")] = None,
    case: Annotated[list[str] | None, typer.Option(help=_CASES)] = None,
    draws: Annotated[int, typer.Option(min=1, help="How many scenarios to generate.")] = 3,
    seed: Annotated[int, typer.Option(help="The first one's seed. The others follow it.")] = 0,
    nodes: Annotated[int, typer.Option(min=3)] = 12,
    cuts: Annotated[int, typer.Option(min=1, help="For each scenario and each row of the table.")] = 4,
    loss_seconds: Annotated[float, typer.Option(min=1, help="How long the case `loss` lasts.")] = 600,
    logs: Annotated[Path | None, typer.Option(help="Keep each run's logs in a folder below this.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every outage as JSON.")] = False,
) -> None:
    """Time how long traffic stops when links and relays fail, against babeld. Needs root."""
    from meshloom_schemas.files import load
    from meshloom_schemas.scenario import Scenario
    from meshloom_testbed.bench.failover.cases import CASES, Settings
    from meshloom_testbed.generator import city

    if unknown := sorted(set(case or ()) - CASES.keys()):
        raise InputError(f"--case: {unknown[0]!r} is none of {', '.join(CASES)}")
    scenarios = {str(file): load(Scenario, file) for file in files or ()} or {
        f"seed {draw}": city(nodes, seed=draw) for draw in range(seed, seed + draws)
    }
    outages: dict[str, list[Outage]] = defaultdict(list)
    notes = []
    with reporting_failure():
        if {"beside-babeld", "babeld", "adoption"}.intersection(case or CASES) and not shutil.which("babeld"):
            raise TestbedError("this benchmark needs babeld")
        for name in case or CASES:
            for place, (label, scenario) in enumerate(scenarios.items(), 1):
                print(f"{label}: {name}", file=sys.stderr)
                folder = logs and logs / f"{name}-{place}"
                found = CASES[name](scenario, Settings(cuts, loss_seconds, seed, folder))
                notes += [f"{label}, {name}: {note}." for note in found.notes]
                for row, each in found.outages.items():
                    outages[row] += each
    if as_json:
        rows = {row: [asdict(outage) for outage in each] for row, each in outages.items()}
        print(json.dumps({"outages": rows, "notes": notes}, indent=2))
    else:
        print("\n".join([table(outages), "", *notes]))


def table(outages: "Mapping[str, Sequence[Outage]]") -> str:
    lines = [
        ["Failure", "Tried", "Healed", "Median, s", "Longest, s", "Longest silence, s", "Packets lost later"],
        ["---", *["---:"] * 6],
    ]
    for row, each in outages.items():
        healed = [outage.seconds for outage in each if outage.seconds is not None]
        times = [f"{median(healed):.2f}", f"{max(healed):.2f}"] if healed else ["-", "-"]
        lines.append(
            [
                row,
                str(len(each)),
                str(len(healed)),
                *times,
                f"{max(one.silent_s for one in each):.2f}",
                str(sum(one.lost_later for one in each)),
            ]
        )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
