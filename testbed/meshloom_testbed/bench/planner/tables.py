"""Results as Markdown tables."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import mean

from meshloom_controller.text import printable
from meshloom_testbed.bench.planner.runs import (
    COLOURING,
    HEURISTIC,
    MESHLOOM,
    METHODS,
    MILP1,
    SINGLE,
    MethodResult,
    Row,
)
from meshloom_testbed.bench.planner.studies import FILES, RADIOS, TABLE, Setting

Results = Mapping[Setting, Sequence[Row]]

_SERVING_ALL = (MESHLOOM, HEURISTIC, MILP1, COLOURING)


def tables(results: Results) -> str:
    paper = {setting: rows for setting, rows in results.items() if setting.study == TABLE}
    others = {setting: rows for setting, rows in results.items() if setting.study in (RADIOS, FILES)}
    parts = []
    if paper:
        parts += ["The paper's problem, in all:", _totals([row for rows in paper.values() for row in rows])]
        parts += ["By setting, as mean channels (mean CPU seconds):", _by_setting(paper)]
    if others:
        parts += ["Mean share of demand served, and mean channels:", _served(others)]
    return "\n\n".join(parts)


def _totals(rows: Sequence[Row]) -> str:
    lines = []
    for method in (method for method in METHODS if method in rows[0]):
        runs = [row[method] for row in rows]
        full = [row for row in rows if _is_full(row[method]) and method != SINGLE]
        extra = f"{gap(full, method):.1%}" if full else "-"
        served, seconds = mean(run.served for run in runs), [run.cpu_seconds for run in runs]
        lines.append(
            (
                method,
                f"{sum(map(_is_full, runs))} of {len(runs)}",
                str(sum(run.proved for run in runs)),
                extra,
                f"{served:.0%}",
                f"{mean(seconds):.3f}",
                f"{max(seconds):.2f}",
            )
        )
    head = (
        "Method",
        "All served",
        "Proved optimal",
        "Extra channels",
        "Demand served",
        "Mean CPU s",
        "Most CPU s",
    )
    return _markdown(head, lines)


def gap(rows: Sequence[Row], method: str) -> float:
    """Return how many more channels a method takes than Meshloom, as a share, over all these scenarios."""
    theirs, ours = (sum(row[each].channels or 0 for row in rows) for each in (method, MESHLOOM))
    return theirs / ours - 1


def _by_setting(results: Results) -> str:
    lines = [
        (
            *map(str, (setting.nodes, setting.pairs, setting.paths)),
            *(_channels([row[method] for row in rows if method in row]) for method in _SERVING_ALL),
            f"{mean(row[SINGLE].served for row in rows):.0%}",
        )
        for setting, rows in results.items()
    ]
    return _markdown(("Nodes", "Pairs", "Paths", *_SERVING_ALL, f"{SINGLE} serves"), lines)


def _channels(runs: Sequence[MethodResult]) -> str:
    if not runs:
        return "-"
    full = [run.channels or 0 for run in runs if _is_full(run)]
    channels = f"{mean(full):.1f}" if len(full) == len(runs) else f"{len(full)} of {len(runs)} planned"
    return f"{channels} ({mean(run.cpu_seconds for run in runs):.2f})"


def _served(results: Results) -> str:
    methods = [method for method in METHODS if any(method in rows[0] for rows in results.values())]
    lines = [
        (
            printable(setting.name).replace("|", r"\|"),
            str(setting.nodes),
            str(setting.pairs),
            *(_share([row[method] for row in rows if method in row]) for method in methods),
        )
        for setting, rows in results.items()
    ]
    return _markdown(("Scenario", "Nodes", "Demands", *methods), lines)


def _share(runs: Sequence[MethodResult]) -> str:
    channels = [run.channels for run in runs if run.channels is not None]
    if not channels:
        return "no valid plan" if runs else "-"
    return f"{mean(run.served for run in runs):.1%} on {mean(channels):.3g}"


def _is_full(run: MethodResult) -> bool:
    return run.served >= 1


def _markdown(head: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (head, ["---"] * len(head), *lines))
