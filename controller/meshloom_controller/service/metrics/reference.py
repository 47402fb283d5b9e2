"""The metrics reference, made from the code. Run this module to print docs/metrics.md."""

from dataclasses import dataclass

from prometheus_client.parser import text_string_to_metric_families

from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.service.metrics.figures import figures_of
from meshloom_controller.service.metrics.gauges import GAUGES, Snapshot
from meshloom_controller.service.metrics.scrape import MAX_SERIES, scrape
from meshloom_controller.state.records import Intent, PlanRecord, PlanSummary, Wiring
from meshloom_controller.state.view import MeshView
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

INTRODUCTION = f"""\
# Metrics

<!-- Generated: python -m {__package__}.reference > docs/metrics.md -->

The controller serves these at `/metrics`, with the usual `process_*` metrics. [Monitoring](monitoring.md)
covers alerts and dashboards.

Figures of the plan describe the one that `/api/plan` serves, and are absent until there is one. Rates and
airtime are as planned, unless their line says that they are measured.

No label holds free text from an agent. `node`, `source` and `target` are the ids of at most `max_nodes`
nodes, and `radio` counts a node's radios from 0, in the order of `meshloom nodes`. A metric that would have
more than {MAX_SERIES:,} series is left out whole.

| Metric | Type | Labels | Meaning |
|---|---|---|---|
"""


@dataclass(frozen=True, slots=True)
class Family:
    """One metric, as the reference lists it."""

    name: str
    kind: str
    text: str
    labels: dict[str, list[str]]
    """Each label's values, where they come from a fixed list."""


def families() -> list[Family]:
    """Scrape an empty mesh, where only the fixed label values show."""
    record = PlanRecord(
        summary=PlanSummary(id=1, causes=()),
        scenario=Scenario(nodes=(), links=()),
        plan=Plan(channels_used=0, routes=()),
        wiring=Wiring(),
    )
    view = MeshView("starting", "", "idle", False, None, None, Intent(), (), ())
    declared = {gauge.name: gauge.labels for gauge in GAUGES}
    found = []
    text = scrape(Counters(), Snapshot(view, figures_of(record), False, False)).decode()
    for metric in text_string_to_metric_families(text):
        names = declared.get(metric.name) or [key for each in metric.samples[:1] for key in each.labels]
        labels = {
            name: [] if name == "version" else [sample.labels[name] for sample in metric.samples]
            for name in names
            if name != "le"
        }
        name = metric.name + "_total" * (metric.type == "counter")
        found.append(Family(name, metric.type, metric.documentation, labels))
    return [family for family in found if family.name.startswith("meshloom_")]


def reference() -> str:
    rows = []
    for family in families():
        labels = (
            f"`{name}`" + f": {', '.join(values)}" * bool(values) for name, values in family.labels.items()
        )
        rows.append(f"| `{family.name}` | {family.kind} | {', '.join(labels)} | {family.text} |\n")
    return INTRODUCTION + "".join(rows)


if __name__ == "__main__":
    print(reference(), end="")
