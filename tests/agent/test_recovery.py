"""How an in-band agent chooses its way to the broker, and what it does without one."""

from itertools import pairwise
from random import Random

import pytest

from meshloom_agent.logic.meter import Meter
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.logic.parents import Parents
from meshloom_agent.logic.search import Search
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Desired, Directory, Hello, Member, Traffic, Tuning, Uplink
from meshloom_testbed.faults.world import World
from tests.support.worlds import mesh, port


def choose(parents, offers, now=0.0):
    """Offers are by port, each from a live neighbour. Return the parent's port."""
    neighbours = Neighbours(2.0)
    for name, offer in offers.items():
        neighbours.hear(name, Hello("02:00:00:00:00:01", True, True, offer), now)
        parents.hear(offer, now)
    parents.choose(neighbours, ["eth0"], now)
    return parents.parent and parents.parent.port


def offer(hops, *, beat=0, connected=True):
    return Uplink(("root", *map(str, range(hops - 1))), beat, connected)


@pytest.mark.parametrize(
    ("offers", "chosen"),
    [
        ({"mesh0": offer(2), "mesh1": offer(1)}, "mesh1"),
        ({"mesh0": offer(1), "eth0": offer(5)}, "eth0"),
        ({"eth0": offer(1, connected=False), "mesh0": offer(5)}, "mesh0"),
        ({"mesh0": offer(1, connected=False)}, "mesh0"),
        ({"mesh0": Uplink(("root", "me", "child"), 0)}, None),
        ({"mesh0": offer(63)}, "mesh0"),
        ({"mesh0": offer(64)}, None),
    ],
)
def test_the_parent_is_connected_then_steady_then_near_and_makes_no_loop(offers, chosen):
    assert choose(Parents("me", 4.0), offers) == chosen


def test_a_parent_is_left_only_for_a_way_two_hops_shorter_or_when_its_beat_stops():
    parents = Parents("me", 4.0)
    choose(parents, {"mesh0": offer(3)})
    assert choose(parents, {"mesh1": offer(2), "mesh0": offer(3)}) == "mesh0"
    assert choose(parents, {"mesh0": offer(3), "mesh1": offer(1)}, 3.5) == "mesh1"
    assert parents.offer == Uplink(("root", "me"), 0)
    assert (choose(parents, {"mesh1": offer(1)}, 4.0), parents.offer) == (None, None)
    assert choose(parents, {"mesh1": offer(1, beat=1)}, 5.0) == "mesh1"


def visits(places, seconds, in_use=(), only_radio=False):
    search, found = Search(Timing(), Random(0)), []
    for now in range(seconds):
        before = search.visit
        search.step(places, in_use, only_radio, now)
        if search.visit and search.visit is not before:
            found.append((now, search.visit))
    return found


PLACES = [Tuning(mac, mhz) for mac in "xy" for mhz in (5200, 5220)]


def test_idle_radios_visit_every_channel_once_before_a_second_radio_tries_it():
    times, places = zip(*visits(PLACES, 20), strict=True)
    assert (times, set(places)) == ((0, 5, 10, 15), set(PLACES))
    assert {place.mhz for place in places[:2]} == {5200, 5220}


def test_a_radio_with_neighbours_goes_last_and_ever_more_rarely():
    assert [place.mac for _, place in visits(PLACES, 30, in_use="x")] == ["y", "y"]
    times = [now for now, _ in visits(PLACES[:1], 3000, in_use="x")]
    pauses = [times[0], *(after - before - 5 for before, after in pairwise(times))]
    assert all(
        least <= pause <= 2 * least
        for pause, least in zip(pauses, (30, 60, 120, 240, 480, 480), strict=False)
    )
    assert len(pauses) >= 6


def test_an_only_radio_rests_at_home_between_visits():
    (first, _), (second, _) = visits(PLACES[:2], 21, only_radio=True)[:2]
    assert first == 5
    assert 10 < second - first <= 15


def test_a_node_that_a_retune_cuts_off_goes_back_then_home_then_searches():
    world = World(mesh("ab", radios=1), in_band="b")
    world.hosts[0].crash()
    radios = [port(world, node, "mesh0") for node in "ab"]
    for radio in radios:
        radio.mhz = radio.shown_mhz = 5220
    for node in "ab":
        world.start_agent(node)
    world.run(5)
    agent = world.mesh.routers["b"].agent
    assert agent.parent
    world.mesh.air.cut.add(("a", "b"))
    agent.on_desired(Desired("store", 1, 1, "", (Tuning(radios[1].mac, 5200),)), world.now)
    for mhz, soonest_s, latest_s in [(5200, 0, 1), (5220, 15, 19), (5180, 29, 31)]:
        began = world.now
        assert world.run_until(lambda mhz=mhz: radios[1].mhz == mhz, latest_s)
        assert world.now - began >= soonest_s
    world.mesh.air.cut.clear()
    assert world.run_until(lambda: agent.parent, 60)
    world.run(20)
    assert radios[1].mhz == 5220


def test_a_retune_forgets_only_the_neighbours_of_that_radio():
    neighbours = Neighbours(2.0)
    for name in ("mesh0", "mesh1"):
        neighbours.hear(name, Hello("02:00:00:00:00:01", True, True), 0)
    neighbours.forget("mesh0")
    assert (neighbours.any_alive("mesh0"), neighbours.any_alive("mesh1")) == (False, True)


def test_a_neighbours_death_calls_for_a_report():
    neighbours = Neighbours(2.0)
    neighbours.hear("mesh0", Hello("02:00:00:00:00:01", True, True), 0)
    neighbours.changed = False
    for now, has_died in [(1.5, False), (2.0, True)]:
        neighbours.expire(now)
        assert (neighbours.changed, neighbours.any_alive("mesh0")) == (has_died, not has_died)


def test_byte_counters_become_rates_even_when_a_counter_restarts():
    meter, directory = Meter(), Directory(1, 1, "fd00::/48", (Member(1, "a"), Member(2, "b"), Member(3, "c")))
    meter.poll({1: 1_000_000, 2: 9_000_000, 3: 7}, {}, (), 10.0)
    assert meter.traffic({}, directory) == ()
    meter.poll({1: 2_000_000, 2: 500_000, 3: 7}, {}, (), 12.0)
    assert meter.traffic({"b": 5.0}, directory) == (Traffic("b", 5.0, 2.0, 2.0), Traffic("a", 0.0, 4.0, 4.0))
