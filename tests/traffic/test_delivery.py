"""What the controller makes of agents' counters, which these tests put into their reports."""

from dataclasses import replace

from meshloom_schemas.wire import Arrival
from tests.support.worlds import converged, mesh


def measuring(offered, delivered):
    world = converged(mesh("abc", demands=[("ac", 4)]))
    take = world.controller.on_report

    def counted(node, report, now):
        traffic = tuple(replace(row, measured_mbps=offered, sent_mbps=offered) for row in report.traffic)
        arrivals = None if delivered is None else (Arrival("a", delivered),) if node == "c" else ()
        return take(node, replace(report, traffic=traffic, arrivals=arrivals), now)

    world.controller.on_report = counted
    return world


def seen(world, after_s):
    world.run(after_s)
    view = world.controller.view(world.now)
    (demand,) = view.traffic
    return demand, [each.text for each in view.warnings if each.kind == "delivery"]


def test_a_demand_that_stays_short_of_its_promise_is_a_warning():
    world = measuring(offered=4, delivered=3)
    demand, warnings = seen(world, 12)
    assert (demand.id, demand.planned_mbps, demand.offered_mbps, demand.delivered_mbps) == ("a->c", 4, 4, 3)
    assert warnings == []
    assert seen(world, 20)[1] == ["demand a->c delivers 3 Mbit/s, though it offers 4 and is planned at 4"]


def test_a_demand_that_gets_all_that_it_offers_is_not_short():
    assert seen(measuring(offered=1, delivered=0.95), 40)[1] == []


def test_what_no_agent_counts_is_unknown_and_not_zero():
    demand, warnings = seen(measuring(offered=4, delivered=None), 40)
    assert (demand.delivered_mbps, warnings) == (None, [])
