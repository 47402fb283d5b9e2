"""The figures of a trial."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median

from meshloom_testbed.bench.load.trial import QUIET_SAMPLE_S, Sample, Trial

MIB = 2**20
Span = tuple[Sample, Sample]


def results(trial: Trial) -> dict[str, float | None]:
    """Return each figure, or None where the trial gave no sample for it."""
    samples = [*trial.start, *trial.soak]
    first, last = samples[0], samples[-1]
    spans = list(pairwise(trial.soak))
    quiet = [span for span in spans if _is_quiet(*span)]
    controller = _rate(quiet, lambda sample: sample.controller_cpu_s)
    baseline = _rate(quiet, lambda sample: sample.baseline_cpu_s)
    solving = [sample.scrape_s for sample in samples if sample.solving]
    return {
        "seconds_to_sync": trial.start[-1].at - first.at if trial.soak else None,
        "reports_per_s": _rate(quiet, lambda sample: sample.reports_sent),
        "cores_between_solves": controller,
        "cores_baseline": baseline,
        "cpu_ratio_to_baseline": controller / baseline if controller and baseline else None,
        "cores_over_soak": _rate(spans, lambda sample: sample.controller_cpu_s),
        "cores_over_start": _rate(list(pairwise(trial.start)), lambda sample: sample.controller_cpu_s),
        "controller_mib_peak": max(sample.controller_bytes for sample in samples) / MIB,
        "planner_mib_peak": max(sample.planner_bytes for sample in samples) / MIB,
        "controller_mib_second_quarter": _memory(trial.soak, 0.25, 0.5),
        "controller_mib_last_quarter": _memory(trial.soak, 0.75, 1.0),
        "metrics_s_median": median(sample.scrape_s for sample in samples),
        "metrics_s_worst": max(sample.scrape_s for sample in samples),
        "metrics_s_worst_while_solving": max(solving, default=None),
        "scrapes_while_solving": len(solving),
        "solves": last.total("meshloom_solves_total"),
        "rollouts_committed": last.metrics['meshloom_rollouts_total{outcome="committed"}'],
        "rollouts_rolled_back": last.metrics['meshloom_rollouts_total{outcome="rolled_back"}'],
        "delivered_mbps": last.metrics.get("meshloom_demand_delivered_mbps"),
        "reports_sent": last.reports_sent,
        "reports_taken": last.metrics['meshloom_messages_received_total{kind="report"}'],
        "messages_dropped": last.total("meshloom_messages_dropped_total"),
    }


def _is_quiet(before: Sample, after: Sample) -> bool:
    solves = [sample.total("meshloom_solves_total") for sample in (before, after)]
    # The frequent samples around a fault would charge the controller for scrapes that no Prometheus makes.
    is_long = after.at - before.at >= QUIET_SAMPLE_S
    return is_long and before.at_rest and after.at_rest and solves[0] == solves[1]


def _rate(spans: Sequence[Span], count: Callable[[Sample], float]) -> float | None:
    seconds = sum(after.at - before.at for before, after in spans)
    return sum(count(after) - count(before) for before, after in spans) / seconds if spans else None


def _memory(soak: Sequence[Sample], start: float, end: float) -> float | None:
    """Return the median between two shares of the soak's time."""
    shares = (((sample.at - soak[0].at) / (soak[-1].at - soak[0].at), sample) for sample in soak)
    sizes = [sample.controller_bytes for share, sample in shares if start <= share <= end]
    return median(sizes) / MIB if sizes else None
