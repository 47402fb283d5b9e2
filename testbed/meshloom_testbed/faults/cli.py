"""`meshloom bench faults`."""

import gc
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from statistics import median
from typing import Annotated

import typer


def faults(
    seeds: Annotated[int, typer.Option(min=1, help="How many fault runs to make.")] = 200,
    first: Annotated[int, typer.Option(min=0, help="The first seed.")] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="Processes to use.")] = 2,
    short: Annotated[
        bool, typer.Option("--short", help="Only lose one or two links or routers. Over ten times as quick.")
    ] = False,
    log: Annotated[bool, typer.Option("--log", help="Print what happens in each run.")] = False,
) -> None:
    """Run the controller and agents through seeded, simulated faults. Exits 1 if any rule is broken."""
    from concurrent.futures import ProcessPoolExecutor

    from meshloom_testbed.faults import fault_run, short_runs

    rules, chosen = short_runs.RULES if short else fault_run.RULES, range(first, first + seeds)
    injected, events, judged = Counter[str](), Counter[str](), Counter(dict.fromkeys(rules, 0))
    recoveries, failed = [], 0
    with ProcessPoolExecutor(jobs, initializer=_collect_garbage_seldom) as pool:
        outcomes = (
            chain.from_iterable(pool.map(short_runs.run_short, short_runs.by_mesh(chosen)))
            if short
            else pool.map(fault_run.run_seed, chosen, chunksize=4)
        )
        for outcome in outcomes:
            injected.update(outcome.faults)
            events.update(outcome.events)
            judged.update(outcome.judged)
            recoveries.append(outcome.recovery_s)
            if log:
                print(f"seed {outcome.seed}", *outcome.log, sep="\n")
            if outcome.violation:
                failed += 1
                print(f"seed {outcome.seed}: {outcome.violation}", flush=True)
            if len(recoveries) % (5000 if short else 500) == 0:
                typer.echo(f"{len(recoveries)} of {seeds} runs done", err=True)
    _print_counts("Faults", sorted(injected.items()))
    _print_counts("Events", sorted(events.items()))
    _print_counts("How often each rule was judged", judged.items())
    recoveries.sort()
    print(
        f"Simulated seconds from the last fault to {'the end of the run' if short else 'a converged mesh'}: "
        f"median {median(recoveries):g}, "
        f"99th percentile {recoveries[len(recoveries) * 99 // 100]:g}, longest {recoveries[-1]:g}."
    )
    print(f"{seeds - failed} fault runs passed, {failed} failed.")
    raise typer.Exit(bool(failed))


def _collect_garbage_seldom() -> None:
    gc.freeze()
    gc.set_threshold(50_000)


def _print_counts(heading: str, counts: Iterable[tuple[str, int]]) -> None:
    print(heading, *(f"{count:11,} {name}" for name, count in counts), sep="\n", end="\n\n")
