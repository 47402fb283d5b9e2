"""The benchmark's figures, and their tables in Markdown."""

from collections.abc import Callable, Iterable, Sequence
from statistics import geometric_mean, mean

from meshloom_testbed.bench.delivery.trial import MESHLOOM, PACED, YARDSTICK, Demands, Trial

_SHARES = (0.1, 0.02)
"""Of the rate asked: a demand that is badly served, and one that starves."""
_LEAST_MBPS = 0.01
"""A flow counts as at least this in the geometric mean, which one zero would otherwise wipe out."""


def total(demands: Demands) -> float:
    return sum(demand.delivered_mbps for demand in demands)


def typical(demands: Demands) -> float:
    return geometric_mean(max(demand.delivered_mbps, _LEAST_MBPS) for demand in demands)


def tables(trials: Sequence[Trial]) -> str:
    parts = []
    for air in dict.fromkeys(trial.recipe.air for trial in trials):
        some = [trial for trial in trials if trial.recipe.air == air]
        parts += [f"## {air.capitalize()}: {len(some)} meshes", _by_method(some), _by_kind(some)]
    return "\n\n".join(parts)


def _by_method(trials: Sequence[Trial]) -> str:
    head = ("TCP", "Total, Mbit/s", "Typical flow", "Under 10% of asked", "Under 2%")
    rows: list[tuple[str, ...]] = [(*head, "Total, Meshloom / this", "Typical flow, Meshloom / this")]
    for method in trials[0].tcp:
        demands = _pooled(trial.tcp[method] for trial in trials)
        short = [sum(d.delivered_mbps < share * d.asked_mbps for d in demands) for share in _SHARES]
        ratios = [
            "" if method in (MESHLOOM, PACED) else _ratio(trials, method, each) for each in (total, typical)
        ]
        rates = f"{total(demands) / len(trials):.1f}", f"{typical(demands):.2f}"
        rows.append((method, *rates, *(f"{count} of {len(demands)}" for count in short), *ratios))
    return _markdown(rows)


def _by_kind(trials: Sequence[Trial]) -> str:
    kinds = {"all": list(trials)}
    for label in "{0.density}", "{0.channels} channels", "{0.rate_control}":
        for trial in trials:
            kinds.setdefault(label.format(trial.recipe), []).append(trial)
    head = ("Meshes", "UDP promised, Mbit/s", "Arrives", "In the worst mesh", "Flows under 80% of promise")
    rows: list[tuple[str, ...]] = [(*head, "TCP total / greedy's", "Typical flow / greedy's")]
    for kind, some in kinds.items():
        flows = _pooled(trial.udp for trial in some)
        rows.append(
            (
                f"{kind} ({len(some)})",
                f"{mean(_promised(trial.udp) for trial in some):.1f}",
                f"{total(flows) / _promised(flows):.1%}",
                f"{min(total(trial.udp) / _promised(trial.udp) for trial in some):.1%}",
                f"{sum(flow.promise_broken for flow in flows)} of {len(flows)}",
                *(_ratio(some, YARDSTICK, each) for each in (total, typical)),
            )
        )
    return _markdown(rows)


def _ratio(trials: Sequence[Trial], other: str, figure: Callable[[Demands], float]) -> str:
    """Give the ratio over all meshes together, and in brackets its range over single meshes."""
    overall = figure(_pooled(t.tcp[MESHLOOM] for t in trials)) / figure(_pooled(t.tcp[other] for t in trials))
    each = [figure(trial.tcp[MESHLOOM]) / figure(trial.tcp[other]) for trial in trials]
    return f"{overall:.2f} ({min(each):.1f} to {max(each):.1f})"


def _promised(demands: Demands) -> float:
    return sum(demand.promised_mbps for demand in demands)


def _pooled(groups: Iterable[Demands]) -> Demands:
    return tuple(demand for group in groups for demand in group)


def _markdown(rows: Sequence[tuple[str, ...]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]))
