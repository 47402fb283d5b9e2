"""The verdict on one link, echo by echo: the thresholds that the manual states, from both sides."""

import pytest

from meshloom_agent.logic.link_health import LinkHealth
from meshloom_agent.settings import Timing
from meshloom_schemas.wire import LinkFault


class Probed:
    """A loaded link whose hellos pass. Each echo goes out when it is due."""

    def __init__(self, timing=None, echoes=300):
        self.now, self.large_echoes = 0.0, 0
        self.health = LinkHealth(timing or Timing(), 0.0)
        self.health.is_loaded = True
        self.hellos(alive=True)
        self.echo(echoes)

    def hellos(self, *, alive, forwards=True):
        self.health.set_hellos(alive=alive, forwards=forwards, now=self.now)

    def echo(self, count=1, *, small=True, large=True):
        for _ in range(count):
            health = self.health
            self.now = max(self.now, health.due_at)
            with_large = health.probe(self.now)
            self.large_echoes += with_large
            if small:
                health.on_reply(health.number, is_large=False)
            if large and with_large:
                health.on_reply(health.number, is_large=True)
            health.judge(self.now)

    def until(self, *, down, **fate):
        """Return the echoes and the seconds that it takes until the link is down, or up."""
        began = self.now
        for count in range(1, 2000):
            self.echo(**fate)
            if self.health.is_down == down:
                return count, round(self.now - began, 3)
        raise AssertionError("the verdict does not change")

    def lose_evenly(self, share, echoes=256):
        for count in range(echoes):
            self.echo(small=int((count + 1) * share) == int(count * share))


def test_silence_takes_both_its_time_and_eight_echoes_that_had_time_to_return():
    # The first two echoes are 0.08 s apart, and the rest 0.02 s.
    assert Probed().until(down=True, small=False) == (11, 0.34)
    assert Probed(Timing(detour_after_s=0.05)).until(down=True, small=False)[0] == 9


@pytest.mark.parametrize(("loss", "echoes"), [(0.25, 13), (0.375, 18), (0.53, 25)])
def test_a_lossy_link_gets_more_echoes_before_it_counts_as_silent(loss, echoes):
    link = Probed()
    link.lose_evenly(loss)
    link.echo()
    assert link.until(down=True, small=False)[0] == echoes


def test_loss_is_a_fault_above_55_percent_and_until_it_falls_below_42():
    link, faults = Probed(), []
    for share in (0.53, 0.58, 0.45, 0.39):
        link.lose_evenly(share)
        faults.append((link.health.fault, link.health.is_down))
    assert faults == [(None, False), *[(LinkFault.LOSSY, True)] * 2, (None, False)]


def test_an_outage_does_not_count_as_loss_and_three_replies_in_a_row_end_it():
    link = Probed()
    link.until(down=True, small=False)
    link.hellos(alive=False)
    link.echo(100, small=False)
    link.hellos(alive=True)
    link.echo(2)
    link.echo(small=False)
    assert link.until(down=False) == (3, 0.06)
    assert link.health.fault is None


def test_replies_alone_do_not_bring_back_a_neighbour_whose_agent_is_not_heard():
    link = Probed()
    link.until(down=True, small=False)
    link.hellos(alive=False)
    link.echo(50)
    assert (link.health.is_down, link.health.fault, link.health.gap_s) == (True, None, 0.25)


def test_a_link_that_flaps_stays_out_twice_as_long_each_time_until_it_has_been_calm():
    link, waits = Probed(), []
    for calm_echoes in (0, 0, 0, 0, 0, 0, 700, 0, 800, 0):
        link.echo(calm_echoes)
        link.until(down=True, small=False)
        waits.append(int(link.until(down=False)[1]))
    assert waits == [0, 1, 2, 4, 8, 16, 30, 30, 0, 1]


def test_late_replies_buy_a_link_up_to_three_times_the_patience_until_it_has_been_calm():
    link, waits = Probed(), []
    for calm_echoes in (0, 0, 0, 0, 0, 800):
        link.echo(calm_echoes)
        first = link.health.number + 1
        waits.append(link.until(down=True, small=False)[1])
        for number in range(first, link.health.number + 1):
            link.health.on_reply(number, is_large=False)
        link.until(down=False)
    assert waits == [0.34, 0.46, 0.66, 0.84, 0.84, 0.34]


def test_a_reply_from_before_the_window_is_ignored():
    link = Probed()
    link.echo(8, small=False)
    link.health.on_reply(link.health.number - 128, is_large=False)
    assert link.until(down=True, small=False)[0] == 3


def test_a_silent_link_whose_hellos_outlast_a_cut_is_reported_as_lossy():
    link = Probed()
    link.until(down=True, small=False)
    silenced_at = link.now
    while not link.health.fault:
        link.echo(small=False)
    assert (link.health.fault, link.now - silenced_at) == (LinkFault.LOSSY, pytest.approx(4.2, abs=0.21))


def test_sixteen_large_echoes_in_a_row_make_a_fault_and_three_end_it():
    link = Probed()
    before = link.large_echoes
    link.until(down=True, large=False)
    assert (link.large_echoes - before, link.health.fault) == (17, LinkFault.DROPS_LARGE)
    for passes in (True, True, False):
        link.echo(2, large=passes)
    before = link.large_echoes
    link.until(down=False)
    assert link.large_echoes - before == 3


def test_no_large_echo_goes_out_while_small_ones_are_lost():
    link = Probed()
    link.echo(small=False)
    before = link.large_echoes
    link.echo(30, small=False)
    assert link.large_echoes == before


@pytest.mark.parametrize(
    ("loaded", "overdue", "lost", "gap_s"),
    [(True, False, 0, 0.08), (False, True, 0, 0.08), (False, False, 0, 10), (False, False, 1, 0.5)],
)
def test_the_gap_between_echoes_follows_load_and_doubt(loaded, overdue, lost, gap_s):
    link = Probed()
    link.health.is_loaded, link.health.is_overdue = loaded, overdue
    link.echo(lost, small=False)
    assert link.health.gap_s == gap_s


def test_a_neighbour_that_never_answers_is_judged_by_hellos_and_probed_seldom():
    link = Probed(echoes=0)
    link.echo(7, small=False)
    assert link.health.gap_s == 0.5
    link.echo(small=False)
    assert (link.health.gap_s, link.health.is_down) == (10, False)
    link.hellos(alive=False)
    link.echo(small=False)
    assert link.health.is_down


def test_a_neighbour_that_was_never_heard_gets_two_hellos_time():
    health, verdicts = LinkHealth(Timing(), 10.0), []
    for now in (10.9, 11.0):
        health.judge(now)
        verdicts.append(health.is_down)
    assert verdicts == [False, True]
