"""`meshloom plan` and `meshloom check`: offline, on files."""

import json
import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from meshloom_controller.cli.summary import figure, headline, summary
from meshloom_controller.text import counted, printable
from meshloom_schemas.errors import InputError

if TYPE_CHECKING:
    from meshloom_schemas.plan import Plan
    from meshloom_schemas.scenario import Scenario

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario in JSON, YAML or TOML.")]
Live = Annotated[
    bool, typer.Option("--live", help="Rules that the file leaves out take the live controller's defaults.")
]

_QUIET_SECONDS = 1.0
_FAULTS_SHOWN = 50
_PEEKED_BYTES = 1 << 24


def plan(
    file: ScenarioFile,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan file, not a summary.")] = False,
    time_limit: Annotated[float, typer.Option(metavar="S", help="Seconds to search for.")] = 10.0,
    solver: Annotated[
        Literal["auto", "paper"], typer.Option(help="'paper' is the heuristic of Jang and Lee alone.")
    ] = "auto",
    previous: Annotated[
        Path | None, typer.Option(metavar="PLAN", help="The running plan: change as little as possible.")
    ] = None,
    improve: Annotated[
        bool, typer.Option("--improve", help="With --previous: look for a clear gain even if the plan holds.")
    ] = False,
    live: Live = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the search.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the plan file here too.")
    ] = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", metavar="FILE.html", help="Draw the plan on a standalone page.")
    ] = None,
) -> None:
    """Plan routes and channels for a scenario."""
    from meshloom_controller.planning.job import Job
    from meshloom_controller.planning.model.solution import SolveFailed, Unplannable
    from meshloom_controller.solving.once import COMPILING, expected_work, solve_once

    if improve and previous is None:
        raise InputError("--improve needs --previous")
    _check_target(output, inputs=[file])
    _check_target(map_file, inputs=[file, previous, output])

    def read_job() -> Job:
        from meshloom_schemas.files import load
        from meshloom_schemas.plan import Plan

        return Job(
            _read_scenario(file, live), solver, seed, load(Plan, previous) if previous else None, improve
        )

    expect = expected_work(exclusive=_seems_exclusive(file), previous=previous is not None)
    try:
        job, result = solve_once(
            read_job, solver, expect, time_limit, lambda: _note(COMPILING), _Progress().show
        )
    except Unplannable as error:
        raise InputError(f"{file}: {error}") from None
    except SolveFailed as error:
        _note(f"meshloom: {error}")
        raise typer.Exit(1) from None
    _deliver(job.scenario, result, as_json, output, map_file)


def _read_scenario(file: Path, live: bool) -> "Scenario":
    from meshloom_schemas.files import load
    from meshloom_schemas.scenario import Scenario

    scenario = load(Scenario, file)
    return scenario.with_live_defaults() if live else scenario


def _deliver(
    scenario: "Scenario", result: "Plan", as_json: bool, output: Path | None, map_file: Path | None
) -> None:
    """Write the files, and print the plan even if that fails."""
    text = json.dumps(result.to_data())
    try:
        if output:
            _write(output, text + "\n")
        if map_file:
            from meshloom_controller.map import standalone_page

            _write(map_file, standalone_page(scenario, result))
    finally:
        print(text if as_json else summary(scenario, result))


def check(
    scenario: ScenarioFile,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file, from any planner.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures and faults as JSON.")] = False,
    live: Live = False,
    failures: Annotated[
        bool, typer.Option("--failures", help="List what the loss of each loaded link or relay would cost.")
    ] = False,
) -> None:
    """Check a plan against its scenario. Exits 1 if the plan breaks a rule."""
    from meshloom_controller.cli.failures import FailureReport
    from meshloom_controller.planning.model.network import Network
    from meshloom_controller.planning.model.verify import verify
    from meshloom_schemas.files import load
    from meshloom_schemas.plan import Plan

    network, checked = Network(_read_scenario(scenario, live)), load(Plan, plan)
    verdict = verify(network, checked)
    report = (
        FailureReport(network.divided(checked.widths_mhz), checked) if failures and verdict.valid else None
    )
    if as_json:
        print(json.dumps(asdict(verdict) | (report.to_data() if report else {})))
    elif verdict.valid:
        print(
            f"The plan is valid. It serves {figure(verdict.served_mbps)} of {figure(verdict.asked_mbps)}",
            f"Mbit/s on {counted(verdict.channels_used, 'channel')},",
            f"with peak airtime {verdict.peak_airtime:.0%} in the {network.stated.model} model.",
        )
        if report:
            print(report.text())
    else:
        faults = counted(len(verdict.faults), "fault")
        print(f"The plan is not valid. It has {faults} in the {network.stated.model} model:")
        for fault in verdict.faults[:_FAULTS_SHOWN]:
            print(f"  {printable(fault)}")
        if len(verdict.faults) > _FAULTS_SHOWN:
            print("  --json lists the rest")
        if not live:
            print("If it was planned with --live, check it with --live too.")
    raise typer.Exit(0 if verdict.valid else 1)


class _Progress:
    """A line on stderr for a better plan, at most once a second, so quick work prints nothing."""

    def __init__(self) -> None:
        self._shown_at = 0.0

    def show(self, plan: "Plan") -> None:
        if plan.solve_seconds >= self._shown_at + _QUIET_SECONDS:
            self._shown_at = plan.solve_seconds
            _note(f"{plan.solve_seconds:5.1f} s  {headline(plan)}")


def _seems_exclusive(file: Path) -> bool:
    """Guess the model without parsing. A pipe can be read only once, so it is left alone."""
    try:
        return file.is_file() and file.stat().st_size < _PEEKED_BYTES and b"exclusive" in file.read_bytes()
    except OSError:
        return False


def _note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _check_target(path: Path | None, inputs: list[Path | None]) -> None:
    """Refuse before planning what could not be written after it."""
    if path is None:
        return
    if any(other and other.resolve() == path.resolve() for other in inputs):
        raise InputError(f"{path}: writing here would overwrite another file of this command")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def _write(path: Path, text: str) -> None:
    """Replace a file in one step, since it may be the running plan."""
    is_device = path.exists() and not path.is_file()
    target = path if is_device else path.resolve()
    draft = target if is_device else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        draft.write_text(text, encoding="utf-8")
        if not is_device:
            draft.replace(target)
    except OSError as error:
        if not is_device:
            draft.unlink(missing_ok=True)
        raise InputError(f"{path}: {error.strerror}") from None
