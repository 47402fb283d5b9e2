"""One link's echoes on a virtual clock: how soon a failure is seen, and what must not look like one."""

import random
from statistics import median

import pytest

from meshloom_agent.backends import PortReading
from meshloom_agent.logic.link_watch import LinkWatch
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import Hello, Hop, LinkFault, Relay, Tables

OURS, THEIRS = "02:00:00:00:00:01", "02:00:00:00:00:02"
TABLES = Tables(1, relays=(Relay(2, 1, Hop(OURS, THEIRS, 2)),))
TIMING = Timing()


class Link:
    """A link under a `LinkWatch`, woken as the agent would wake it."""

    def __init__(self, seed=0, needs_agents=False, **conditions):
        self.loss = self.delay_s = 0.0
        self.is_loaded = self.passes_large = self.passes_echoes = self.sends_hellos = self.forwards = True
        self.role, self.stale, self.restart_helps = "radio", set(), True
        vars(self).update(conditions)
        self.class_echoes, self.restarts, self.logs = [], [], []
        self.now = self._hello_at = 0.0
        self.echoes = self.failures = self.deaths = 0
        self._random, self._under_way = random.Random(seed), []
        self._neighbours = Neighbours(TIMING.dead_after_s)
        self.watch = LinkWatch(self._neighbours, self, TIMING, needs_agents=needs_agents)
        self.run(5 + self._random.random())

    def send(self, echo):
        if echo.tid is None:
            self.echoes += 1
        else:
            self.class_echoes.append(echo.tid)
        if (
            echo.tid not in self.stale
            and self._passes()
            and self._passes()
            and self.passes_echoes
            and (self.passes_large or not echo.is_large)
        ):
            self._under_way.append((self.now + 0.001 + self.delay_s * self._random.random(), echo))

    def replies(self):
        arrived = [echo for at, echo in self._under_way if at <= self.now]
        self._under_way = [(at, echo) for at, echo in self._under_way if at > self.now]
        return arrived

    def loaded(self):
        return [THEIRS] * self.is_loaded

    def restart_block_ack(self, port, mac, tid):
        self.restarts.append(tid)
        if self.restart_helps:
            self.stale.discard(tid)
        return True

    def run(self, seconds, until=lambda: False):
        began = self.now
        while (wake_at := min(self._hello_at, self.watch.wake_at)) < began + seconds:
            self.now, was_down = max(self.now, wake_at), self.watch.down
            if self.now >= self._hello_at:
                self._hello()
            self.watch.step(self.now)
            self.logs += self.watch.check_block_ack(self.now)
            self.failures += bool(self.watch.down and not was_down)
            if until():
                return self.now - began
        self.now = began + seconds
        return seconds

    def time_until_down(self):
        return self.run(100, lambda: self.watch.down)

    def time_until_up(self):
        return self.run(100, lambda: not self.watch.down)

    def _passes(self):
        return self._random.random() >= self.loss

    def _hello(self):
        self._hello_at = self.now + TIMING.probe_s
        if self.sends_hellos and self._passes():
            self._neighbours.hear("mesh0", Hello(THEIRS, True, True, forwards=self.forwards), self.now)
        was_alive = self._neighbours.any_alive("mesh0")
        self._neighbours.expire(self.now)
        self.deaths += was_alive and not self._neighbours.any_alive("mesh0")
        self.watch.follow(TABLES, {OURS: PortReading("mesh0", OURS, self.role)}, self.now)
        self.watch.read_load()


@pytest.mark.parametrize(("loss", "usual_s", "longest_s"), [(0.0, 0.33, 0.36), (0.2, 0.45, 0.65)])
def test_a_cut_of_a_loaded_link_is_seen_in_a_fraction_of_a_second(loss, usual_s, longest_s):
    times = []
    for seed in range(30):
        link = Link(seed, loss=loss)
        link.run(10)
        link.loss = 1.0
        times.append(link.time_until_down())
    assert median(times) < usual_s
    assert max(times) < longest_s


def test_an_idle_link_is_probed_seldom_and_its_cut_is_seen_once_a_hello_is_missing():
    link = Link(is_loaded=False)
    before = link.echoes
    link.run(100)
    assert link.echoes - before < 30
    link.loss = 1.0
    assert link.time_until_down() < TIMING.dead_after_s


@pytest.mark.parametrize(
    "conditions",
    [{"loss": 0.2}, {"loss": 0.2, "is_loaded": False}, {"delay_s": 0.3}, {"passes_echoes": False}],
)
@pytest.mark.parametrize("seed", range(4))
def test_ten_minutes_of_loss_or_queueing_or_a_firewall_raise_no_alarm(conditions, seed):
    link = Link(seed, **conditions)
    link.run(600)
    assert (link.failures, link.deaths, link.watch.faults) == (0, 0, {})


def test_a_neighbour_whose_agent_has_stopped_still_relays():
    link = Link()
    link.sends_hellos = False
    link.run(60)
    assert (link.failures, link.deaths) == (0, 1)


def test_beside_a_routing_daemon_it_is_avoided_so_that_it_can_be_cleaned():
    link = Link(needs_agents=True)
    link.sends_hellos = False
    assert TIMING.dead_after_s < link.time_until_down() < 6


def test_a_rebooted_neighbour_is_avoided_until_it_holds_tables():
    link = Link()
    link.loss, link.sends_hellos, link.forwards = 1.0, False, False
    link.run(20)
    link.loss = 0.0
    assert link.time_until_up() == 100
    link.sends_hellos = True
    assert link.time_until_up() == 100
    link.forwards = True
    assert link.time_until_up() <= TIMING.probe_s


def test_a_link_returns_at_once_the_first_time_and_later_if_it_flaps():
    link, waits = Link(), []
    for _ in range(6):
        link.loss = 1.0
        link.time_until_down()
        link.loss = 0.0
        waits.append(link.time_until_up())
    assert waits[0] < 0.7
    assert waits[-1] > 10


@pytest.mark.parametrize("is_loaded", [True, False])
def test_a_link_that_drops_only_full_size_frames_is_avoided_and_reported(is_loaded):
    link = Link(is_loaded=is_loaded)
    link.passes_large = False
    assert link.time_until_down() < (2.5 if is_loaded else 13)
    assert link.time_until_up() == 100
    assert link.watch.faults == {("mesh0", THEIRS): LinkFault.DROPS_LARGE}
    link.passes_large = True
    assert link.time_until_up() < 3


@pytest.mark.parametrize("loss", [0.4, 0.5, 0.75])
def test_heavy_loss_takes_the_traffic_off_a_link_until_it_ends(loss):
    link = Link()
    link.loss = loss
    assert link.time_until_down() < 8
    link.run(30)
    assert link.time_until_up() == 100
    assert link.watch.faults
    link.loss = 0.0
    assert link.time_until_up() < 40
    assert not link.watch.faults


def test_a_firewall_that_begins_to_drop_echoes_is_told_from_a_dead_link():
    link = Link()
    link.passes_echoes = False
    link.time_until_down()
    assert link.time_until_up() < 30
    link.run(100)
    assert link.failures == 1
