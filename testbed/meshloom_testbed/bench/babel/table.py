"""The results as Markdown, with Meshloom's ratio to the better baseline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean

from meshloom_testbed.bench.babel.contenders import BASELINES, CONTENDERS, MESHLOOM
from meshloom_testbed.bench.babel.trial import Trial


@dataclass(frozen=True, slots=True)
class Row:
    scenario: str
    offered_mbps: float
    trials: dict[str, Trial]


def table(rows: Sequence[Row]) -> str:
    load = max(trial.medium_load for row in rows for trial in row.trials.values())
    return "\n\n".join(
        [
            _section("TCP, Mbit/s", rows, lambda trial: trial.tcp_mbps, max),
            _section("UDP, Mbit/s", rows, lambda trial: trial.udp_mbps, max),
            _section("Cut link, s", rows, lambda trial: trial.recovery_s, min),
            _section(
                "Cut link, no controller, s", rows, lambda trial: trial.recovery_without_controller_s, min
            ),
            _section("Dead relay, no controller, s", rows, lambda trial: trial.relay_recovery_s, min),
            f"The medium took at most {load:.0%} of a core.",
        ]
    )


def _section(
    title: str, rows: Sequence[Row], figure: Callable[[Trial], float | None], better: Callable[..., float]
) -> str:
    measured: list[tuple[str, dict[str, float]]] = []
    for row in rows:
        figures = {name: value for name in CONTENDERS if (value := figure(row.trials[name])) is not None}
        if len(figures) == len(CONTENDERS):
            measured.append((f"{row.scenario}, {row.offered_mbps:.0f} Mbit/s offered", figures))
    if not measured:
        return f"{title}: nothing to measure."
    measured.append(("mean", {name: fmean(figures[name] for _, figures in measured) for name in CONTENDERS}))
    lines = [[title, *CONTENDERS, "Ratio to the better"], ["---", *["---:"] * (len(CONTENDERS) + 1)]]
    for label, figures in measured:
        baseline = better(figures[name] for name in BASELINES)
        ratio = f"{figures[MESHLOOM] / baseline:.2f}" if baseline else "-"
        lines.append(
            [label, *(f"{value:.{1 if better is max else 2}f}" for value in figures.values()), ratio]
        )
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
