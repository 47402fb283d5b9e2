"""The delivery benchmark, and through it the contention model against ns-3."""

from pathlib import Path

import pytest

import meshloom
from meshloom_controller.planning.planner import quick_plan
from meshloom_testbed.bench.delivery import baselines
from meshloom_testbed.bench.delivery.figures import tables
from meshloom_testbed.bench.delivery.meshes import Recipe, make_mesh
from meshloom_testbed.bench.delivery.plots import draw
from meshloom_testbed.bench.delivery.trial import BASELINES, MESHLOOM, YARDSTICK, Trial
from meshloom_testbed.ns3.results import DemandResult

EXAMPLE = Path(__file__).parents[2] / "examples" / "hidden-sender.yaml"


@pytest.mark.integration
def test_a_live_plan_keeps_the_promise_that_the_shared_model_breaks(ns3):
    scenario = meshloom.load(EXAMPLE, channels=[36])
    shared, live = (
        meshloom.simulate(scenario, quick_plan(each), seconds=1)
        for each in (scenario, scenario.with_live_defaults())
    )
    assert shared.demands[0].delivered_mbps < 0.5 * shared.demands[0].promised_mbps
    assert all(demand.delivered_mbps > 0.95 * demand.promised_mbps > 1 for demand in live.demands)


@pytest.mark.integration
def test_a_live_plan_from_reported_signals_arrives_on_a_whole_mesh(ns3):
    mesh = make_mesh(Recipe(0))
    assert min(signal.dbm for signal in mesh.reported.signals) >= -90 > min(s.dbm for s in mesh.true.signals)
    result = meshloom.simulate(mesh.true, quick_plan(mesh.reported.with_live_defaults()), seconds=1)
    assert result.delivered_mbps > 0.97 * result.promised_mbps > 5


@pytest.mark.integration
@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_routes_every_demand_within_two_radios(ns3, name):
    scenario = make_mesh(Recipe(3)).reported
    plan = BASELINES[name](scenario)
    assert {route.demand for route in plan.routes} == {demand.id for demand in scenario.demands}
    faults = meshloom.check(scenario, plan).faults
    assert [fault for fault in faults if "airtime" not in fault and "unserved" not in fault] == []
    assert plan.channels_used == 2 if name == "Radio N on channel N" else plan.channels_used > 2


def test_the_greedy_baseline_pairs_the_quietest_links_when_channels_run_out():
    ends = ("ab", "cd", "ef")
    scenario = {
        "channels": [36, 40],
        "nodes": [{"id": node} for node in "abcdef"],
        "links": [{"source": a, "target": b, "mbps": 20} for a, b in ends],
        "signals": [{"source": a, "target": b, "dbm": -85} for a, b in ("ac", "ce", "ae")],
        "demands": [
            {"id": a, "source": a, "target": b, "mbps": mbps}
            for (a, b), mbps in zip(ends, (2, 9, 3), strict=True)
        ],
    }
    slow, fast, other = (
        route.channels for route in baselines.greedy_told_demand(meshloom.load(scenario)).routes
    )
    assert slow == other != fast


def test_the_tables_and_plots_give_the_figures_of_the_trials(tmp_path):
    def flows(*delivered):
        return tuple(DemandResult("d", 10, 4, 4, mbps, None, None) for mbps in delivered)

    trials = [Trial(Recipe(0), flows(4, 3), {MESHLOOM: flows(4, 4), YARDSTICK: flows(0.1, 3.9)})]
    text = tables(trials)
    assert f"| {YARDSTICK} | 4.0 | 0.62 | 1 of 2 | 1 of 2 | 2.00 (2.0 to 2.0) | 6.41 (6.4 to 6.4) |" in text
    assert "| all (1) | 8.0 | 87.5% | 87.5% | 1 of 2 |" in text
    draw(trials, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["delivery-promises.png", "delivery-tcp.png"]
