"""The real controller and agents, on the testbed's scheduler with interference that nobody reports."""

from collections import Counter
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import pytest

from meshloom_controller.planning.model.airtime import weight
from meshloom_controller.planning.model.network import Network
from meshloom_controller.state.link_traffic import LinkReading
from meshloom_controller.traffic.diagnosis import Diagnosis, Neighbourhood
from meshloom_controller.traffic.sensing import Sensing
from meshloom_schemas.scenario import Interference, Interferer, Scenario, Signal
from meshloom_schemas.wire import LinkTraffic, Report
from meshloom_testbed.bench.correction.media import in_turns
from meshloom_testbed.bench.correction.stepped import changes, delivery
from meshloom_testbed.simulated.load import Outcome
from tests.support.worlds import converged, mesh, said


def chain(channels=(36,), radios=1):
    """Only `hops` says that a-b and d-e may send at once."""
    return mesh("abcde", demands=[("ab", 14), ("de", 14)], radios=radios, channels=channels)


def sending(scenario, medium=None):
    world = converged(scenario)
    world.mesh.air.load.medium = medium or world.mesh.air.load.medium
    for demand in scenario.demands:
        world.mesh.routers[demand.source].offers[demand.target] = demand.mbps
    return world


def further(scenario):
    return partial(in_turns, scenario.model_copy(update={"interference": Interference(hops=2)}))


def view(world):
    return world.controller.view(world.now)


def limits(world):
    return [each.limit_mbps for each in view(world).traffic]


def test_rates_fall_before_any_new_plan_and_the_cause_outlasts_a_restart():
    world = sending(chain(), medium := further(chain()))
    assert world.run_until(lambda: said(world, "correction"), 20)
    (load,) = view(world).links[0].loads
    assert (load.planned_mbps, load.sent_mbps, load.loss) == pytest.approx((14, 10, 0.32), rel=0.05)
    assert view(world).nodes[1].radios[0].busy > 0.95
    world.run(3)
    assert sum(limits(world)) < 19
    assert not delivery(world, medium).keeps_promises
    assert any("the rates around it are lowered" in each.text for each in view(world).warnings)
    world.run(40)
    assert delivery(world, medium).keeps_promises
    scenario = Scenario.model_validate(world.controller.running.scenario.to_data())
    assert {("d", "b"), ("b", "d")} <= {(each.source, each.target) for each in scenario.interferers}
    before = changes(world)
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    world.run(60)
    assert (changes(world), delivery(world, medium).keeps_promises) == (before, True)


def test_the_planner_moves_a_link_to_a_free_channel_and_then_an_hour_changes_nothing():
    scenario = chain((36, 40), radios=2)
    world = sending(scenario, medium := further(scenario))
    world.run(9)
    assert delivery(world, medium).arriving < 0.75
    world.run(110)
    settled = changes(world), said(world, "correction")
    assert delivery(world, medium).delivered_mbps == pytest.approx(28, rel=0.01)
    # Longer intervals make the hour cheap to simulate.
    for router in world.mesh.routers.values():
        timing = replace(router.settings.timing, probe_s=5.0, dead_after_s=15.0)
        router.settings = replace(router.settings, timing=timing)
    for node in world.mesh.routers:
        world.start_agent(node)
    world.run(60)
    settled = changes(world), settled[1]
    world.run(3600)
    assert (changes(world), said(world, "correction")) == settled
    assert world.hosts[0].memory.learned[0].age_s > 3000


def test_a_learned_factor_ages_and_the_plan_then_does_without_it():
    world = sending(chain(), further(chain()))
    assert world.run_until(lambda: world.controller.running.scenario.interferers, 60)
    for router in world.mesh.routers.values():
        router.offers.clear()
    config = world.hosts[0].config
    timing = config.timing.model_copy(update={"forget_after_s": 60})
    world.controller.reconfigure(config.model_copy(update={"timing": timing}), world.now)
    world.run(30)
    assert view(world).learned
    world.run(50)
    assert (world.hosts[0].memory.learned, world.controller.running.scenario.interferers) == (None, None)


def lying(world, node, *, sent_mbps=None):
    """Make a node report a full channel, collisions and loss on all its links."""
    take = world.controller.on_report

    def distorted(name, report, now):
        if name == node:
            ports = tuple(
                replace(
                    port,
                    busy=1.0,
                    peers=tuple(replace(each, traffic=LinkTraffic(1, 0.9, 0.5)) for each in port.peers),
                )
                for port in report.ports
            )
            traffic = tuple(replace(row, sent_mbps=sent_mbps or row.sent_mbps) for row in report.traffic)
            report = replace(report, ports=ports, traffic=traffic)
        return take(name, report, now)

    world.controller.on_report = distorted
    return world


def test_a_loss_that_no_destination_misses_is_ignored():
    world = lying(sending(chain()), "a")
    world.run(60)
    assert said(world, "correction") == []


def test_an_agent_that_also_overstates_what_it_sends_causes_one_short_dip_and_no_plan():
    world = sending(chain())
    world.run(15)
    before, rates = changes(world), limits(world)
    lying(world, "a", sent_mbps=30)
    assert world.run_until(lambda: limits(world)[1] < 0.9 * rates[1], 30)
    world.run(45)
    for _ in range(20):
        assert limits(world)[1] == pytest.approx(rates[1], rel=0.02)
        world.run(10)
    assert (changes(world), view(world).learned) == (before, ())
    assert any(each.kind == "link" and "at lower rates too" in each.text for each in view(world).warnings)


def test_a_passing_loss_on_a_quiet_channel_teaches_nothing():
    world = sending(mesh("ab", demands=[("ab", 7)]))
    world.mesh.air.load.noise = {("a", "b", channel): 0.2 for channel in (36, 40, 44, 48)}
    world.run(20)
    assert view(world).traffic[0].delivered_mbps == pytest.approx(5.6, rel=0.02)
    world.mesh.air.load.noise = {}
    world.run(20)
    assert said(world, "correction") == []


def colliding(heavy, light, flows):
    """The link a-b loses `heavy` while d-e sends at nearly its full rate, and else `light`."""
    hidden_mbps = sum(mbps for hops, mbps in flows.items() if hops[0][0] == "d")
    hop, loss = ("a", "b", 36), heavy if hidden_mbps > 13.5 else light
    return Outcome({hop: loss}, {hop: 0.9 if loss else 0.0}, {("a", 36): 1.0}, {})


def test_a_link_that_passes_next_to_nothing_is_corrected_too():
    world = sending(chain(), partial(colliding, 0.995, 0.0))
    assert world.run_until(lambda: view(world).learned, 60)
    assert {each.reported_by for each in view(world).learned} == {"a"}
    assert limits(world)[1] < 13.5


def test_cuts_that_end_most_of_a_loss_are_kept_when_no_more_are_allowed():
    world = sending(chain(), partial(colliding, 0.6, 0.1))
    assert world.run_until(lambda: view(world).learned, 120)


@pytest.mark.parametrize(("loss", "is_cut"), [(0.06, False), (0.12, True)])
def test_only_a_loss_that_harms_a_demand_is_worth_a_cut(loss, is_cut):
    world = sending(chain(), partial(colliding, loss, 0.0))
    world.run(30)
    assert bool(said(world, "correction")) == is_cut


def test_no_further_cut_is_made_while_the_loss_is_falling_fast():
    world = sending(chain(), partial(colliding, 0.9, 0.0))
    assert world.run_until(lambda: said(world, "correction"), 20)
    load, cut_at = world.mesh.air.load, world.now
    load.medium = partial(colliding, 0.0, 0.0)
    load.noise = {("a", "b", 36): 0.9}
    world.run(2)
    after_one_cut = limits(world)
    while not view(world).learned:
        load.noise = {("a", "b", 36): 0.9 * 0.7 ** (world.now - cut_at)}
        assert limits(world) == pytest.approx(after_one_cut, rel=0.01)
        assert world.now < cut_at + 30
        world.tick()


def reports_in(world, seconds):
    """Count the reports that each agent sends."""
    with patch.object(world.broker, "send", wraps=world.broker.send) as send:
        world.run(seconds)
    deliveries = (call.args[0] for call in send.call_args_list)
    return Counter(each.node for each in deliveries if isinstance(each.message, Report))


def test_only_the_nodes_on_the_paths_around_a_loss_report_more_often_and_not_for_long():
    scenario = mesh("abcdefghijk", demands=[("ab", 14), ("df", 7), ("jk", 5)], radios=1, channels=(36,))
    world = sending(scenario, further(scenario))
    assert world.run_until(lambda: world.controller.running.scenario.interferers, 60)
    world.run(5)
    assert reports_in(world, 10) == dict.fromkeys("abdef", 5) | dict.fromkeys("cghijk", 2)
    world.run(60)
    assert set(reports_in(world, 10).values()) == {2}


def test_an_agent_goes_back_to_its_usual_interval_when_the_controller_dies():
    world = sending(chain(), further(chain()))
    assert world.run_until(lambda: said(world, "correction"), 20)
    world.run(2)
    world.hosts[0].crash()
    assert reports_in(world, 10)["a"] == 5
    world.run(100)
    assert reports_in(world, 10)["a"] == 2


def test_what_was_learned_is_planned_at_once():
    world = sending(chain(), further(chain()))
    assert world.run_until(lambda: view(world).learned, 60)
    assert world.run_until(lambda: world.controller.running.scenario.interferers, 2.5)


def carrying(true_mbps, flows):
    """One link, whose radio sends all the time at this rate."""
    ((hops, mbps),) = flows.items()
    airtime = {("a", 36): min(1.05 * mbps / true_mbps, 1)}
    return Outcome({hops[0]: max(1 - true_mbps / (1.05 * mbps), 0)}, {}, airtime, airtime)


@pytest.mark.parametrize(("true_mbps", "least", "most"), [(9, 6, 9), (100, 55, 100)])
def test_delivered_traffic_corrects_a_reported_capacity(true_mbps, least, most):
    world = sending(mesh("ab", demands=[("ab", 15)], radios=1, channels=(36,)), partial(carrying, true_mbps))
    world.run(150)
    (entry,) = view(world).learned
    assert (entry.source, entry.target, entry.band) == ("a", "b", "5")
    assert [link.mbps for link in world.controller.running.scenario.links] == [
        pytest.approx(20 * entry.factor),
        20,
    ]
    assert least <= 20 * entry.factor <= most


def reading(mbps, loss=0.0):
    return LinkReading(mbps, 0.0, loss, 20, busy=1.0, sending=None)


@pytest.mark.parametrize("culprit", ["de", "xy"])
def test_of_two_equally_near_links_the_one_whose_activity_predicts_the_loss_is_blamed(culprit):
    network = Network(mesh("abcde", "bwxy", radios=1, channels=(36,)))
    victim, guilty, other = ("a", "b", 36), (*culprit, 36), (*{"de": "xy", "xy": "de"}[culprit], 36)
    now = {victim: reading(11, loss=0.3), guilty: reading(11), other: reading(11)}
    history = [{victim: reading(14), other: reading(11)}, {victim: reading(11, 0.3), guilty: reading(11)}]
    Neighbourhood(network, victim, found := Diagnosis()).explain(now, history, 1.0)
    assert (list(found.interferers), found.capacity_mbps) == ([(culprit[0], "b")], None)


def test_a_distance_is_applied_to_the_surroundings_only_on_the_word_of_two_nodes():
    network, sensing, pair = Network(mesh("abcdefghijk")), Sensing(), {("d", "b")}
    sensing.note(network, "a", pair)
    assert set(map("".join, sensing.implied(network, pair))) == {"bd", "db", "df", "fd"}
    sensing.note(network, "k", {("h", "j")})
    implied = set(map("".join, sensing.implied(network, pair)))
    assert {"ac", "ce", "fh"} <= implied
    assert implied.isdisjoint({"ad", "ik"})


def test_a_node_that_is_only_a_little_fainter_is_taken_to_take_turns_too():
    levels = {"c": -95, "d": -96.5, "e": -99}
    signals = tuple(Signal(source="a", target=node, dbm=dbm) for node, dbm in levels.items())
    network = Network(mesh("abcde").model_copy(update={"signals": signals}))
    assert {b for a, b in Sensing().implied(network, {("c", "a")}) if a == "a"} == {"c", "d"}


def test_in_the_contention_model_a_learned_factor_weighs_only_on_its_target():
    scenario = mesh("abcdefg", model="contention")
    learned = scenario.model_copy(update={"interferers": (Interferer(source="f", target="b", weight=3),)})
    ab, fg = (0, 1, 36), (5, 6, 36)
    assert weight(Network(scenario), ab, fg) < 1
    assert weight(Network(learned), ab, fg) == 3
    assert weight(Network(learned), fg, ab) == weight(Network(scenario), fg, ab)
