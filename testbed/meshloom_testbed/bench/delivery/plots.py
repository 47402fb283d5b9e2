"""The benchmark's plots."""

from collections.abc import Sequence
from pathlib import Path
from statistics import mean

from matplotlib.figure import Figure

from meshloom_testbed.bench.delivery.figures import total
from meshloom_testbed.bench.delivery.trial import Trial
from meshloom_testbed.ns3.results import KEPT_SHARE


def draw(trials: Sequence[Trial], folder: Path) -> None:
    first = [trial for trial in trials if trial.recipe.air == trials[0].recipe.air]
    _throughput(first).savefig(folder / "delivery-tcp.png", dpi=90)
    _promises(trials).savefig(folder / "delivery-promises.png", dpi=90)


def _throughput(trials: Sequence[Trial]) -> Figure:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    totals, flows = figure.subplots(1, 2)
    for place, method in enumerate(trials[0].tcp):
        each = [total(trial.tcp[method]) for trial in trials]
        totals.barh(method, mean(each), color=f"C{place}", alpha=0.6)
        totals.plot(each, [place] * len(each), "k.", markersize=4)
        rates = sorted(demand.delivered_mbps for trial in trials for demand in trial.tcp[method])
        flows.plot([100 * (rank + 0.5) / len(rates) for rank in range(len(rates))], rates, f"C{place}")
    totals.invert_yaxis()
    totals.set(xlabel="TCP total, Mbit/s", title="The mean, and a dot for each mesh")
    flows.set(xlabel="Percentile of all demands", ylabel="TCP, Mbit/s", title="Each demand's rate")
    flows.grid(alpha=0.3)
    return figure


def _promises(trials: Sequence[Trial]) -> Figure:
    airs = list(dict.fromkeys(trial.recipe.air for trial in trials))
    figure = Figure(figsize=(3.7 * len(airs), 3.6), layout="constrained")
    for air, axes in zip(airs, figure.subplots(1, len(airs), squeeze=False)[0], strict=True):
        flows = [flow for trial in trials if trial.recipe.air == air for flow in trial.udp]
        axes.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        axes.axline((0, 0), slope=KEPT_SHARE, color="grey", linewidth=0.8, linestyle="--")
        axes.plot([flow.promised_mbps for flow in flows], [flow.delivered_mbps for flow in flows], ".")
        axes.set(title=air.capitalize(), xlabel="Promised, Mbit/s", ylabel="UDP delivered, Mbit/s")
    return figure
