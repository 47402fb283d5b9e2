from dataclasses import replace
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from meshloom_controller.service.metrics.counters import Counters
from meshloom_controller.service.metrics.figures import figures_of
from meshloom_controller.service.metrics.gauges import Snapshot
from meshloom_controller.service.metrics.reference import reference
from meshloom_controller.service.metrics.scrape import MAX_SERIES, scrape
from meshloom_controller.state.records import Intent, LearnedFactor
from meshloom_controller.state.view import LinkLoadView, LinkView, MeshView, NodeView, RadioView
from tests.support.service_samples import MAC_A, record

RADIO = RadioView("mesh0", MAC_A, "radio", 36, 36, False, None)
NODE = NodeView("007", True, True, False, False, 1.5, None, (RADIO,), (), "")
LINK = LinkView("007", "Dach-Süd", "up", 20.0, 6.0, False, 0.0)


def samples(nodes=(NODE,), links=(LINK,), learned=()):
    view = MeshView("active", "", "idle", False, 1, None, Intent(), nodes, links, learned=learned)
    text = scrape(Counters(), Snapshot(view, figures_of(record(1)), True, True)).decode()
    return {
        (sample.name.removeprefix("meshloom_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def test_the_reference_is_current():
    assert (Path(__file__).parents[2] / "docs" / "metrics.md").read_text() == reference()


def test_the_figures_are_those_of_the_mesh_and_the_plan():
    found = samples(nodes=(NODE, replace(NODE, id="late", in_sync=False)))
    assert (found["agents_online",], found["agents_in_sync",], found["channels_used",]) == (2, 1, 1)
    assert found["node_demand_served_mbps", "007"] == found["link_load_mbps", "007", "Dach-Süd"] == 2
    assert found["link_capacity_mbps", "Dach-Süd", "007"] == 6
    # 2 of 20 Mbit/s, and another network's tenth.
    assert found["channel_airtime_ratio", "36"] == found["node_airtime_ratio", "Dach-Süd"] == 0.2


def test_measured_figures_and_learned_factors_stand_beside_the_planned_ones():
    ends = LINK.source, LINK.target
    loads = LinkLoadView(*ends, 36, 2, 1.5, 0.4, 0.0), LinkLoadView(*ends, 40, 0, 1.0, 0.1, 0.25)
    entry = LearnedFactor(source="far", target="007", factor=2, reported_by="007")
    found = samples(
        (replace(NODE, radios=(replace(RADIO, busy=0.7),)),), (replace(LINK, loads=loads),), (entry,)
    )
    assert [found[f"link_{name}", *ends] for name in ("sent_mbps", "retry_ratio", "loss_ratio")] == [
        2.5,
        0.4,
        0.25,
    ]
    assert (found["node_radio_busy_ratio", "007", "0"], found["interference_weight", "far", "007"]) == (
        0.7,
        2,
    )
    assert (found["learned_factors", "interference"], found["learned_factors", "capacity"]) == (1, 0)


def test_a_node_id_stays_text_in_a_label():
    name = 'a"} 1 \\n {0} Süd\\'
    assert samples(nodes=(replace(NODE, id=name),))["node_online", name] == 1


def test_an_agent_cannot_make_new_series_by_renaming_things():
    renamed = replace(NODE, problem="anything", radios=(replace(RADIO, name="x", mac="y", channel=40),))
    assert samples(nodes=(renamed,)).keys() == samples().keys()


def test_a_metric_with_too_many_series_is_left_out_and_counted():
    links = tuple(replace(LINK, target=str(number)) for number in range(MAX_SERIES // 2 + 1))
    found = samples(links=links)
    assert not any(name == "link_capacity_mbps" for name, *_ in found)
    assert (found["series_omitted",], found["links", "up"]) == (2 * len(links), len(links))
