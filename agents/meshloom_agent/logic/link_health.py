"""Judges one link to a neighbour by its echoes: whether traffic should use it, and when to probe it next."""

import math

from meshloom_agent.settings import Timing
from meshloom_schemas.wire import LinkFault

WINDOW = 128
"""Loss is counted over this many echoes."""
LOSSY_ABOVE, SOUND_BELOW = 0.55, 0.42
"""Shares of echoes lost. A link that loses a fifth of its frames each way loses 0.36."""
FALSE_ALARM_ODDS = 1e-7
"""A run of lost echoes means a dead link once the link's usual loss makes it this unlikely."""
FEWEST_MISSES, MOST_MISSES = 8, 24
LARGE_MISSES = 16
FILTERED_MISSES = 60
"""If hellos pass during this many lost echoes in a row, a firewall drops echoes."""
REPLIES_TO_RETURN = 3
HURRY = 4
"""After a lost echo, the next ones go this many times as often."""
IDLE_PROBES = 20
"""An idle link gets one echo for this many hellos."""
FIRST_HOLD_S, LONGEST_HOLD_S, CALM_S = 1.0, 30.0, 60.0
"""A link that fails again before it has been calm stays out for a while, and twice as long each time."""
MOST_PATIENCE = 3.0
LATE_BY = FEWEST_MISSES // 2
"""A reply that comes after this many further echoes went half-way to a false alarm."""


class LinkHealth:
    def __init__(self, timing: Timing, now: float) -> None:
        self._timing = timing
        self.is_loaded = False
        self.is_overdue = False
        """A hello is missing, and echoes should tell whether that is loss or a cut."""
        self.is_down = False
        self.fault: LinkFault | None = None
        self.number = 0
        """Of the last echo."""
        self._alive = False
        self._forwards = True
        self._expected_by = now + 2 * timing.probe_s
        """Until then, a neighbour that has not been heard yet is assumed to work."""
        self.answers = False
        """An echo has come back, so no firewall drops them."""
        self._sent_at = self._large_sent_at = self._silent_since = -math.inf
        self._lost = 0
        """One bit for each echo, the newest lowest."""
        self._loss = 0.0
        self._misses = self._misses_while_alive = self._replies = 0
        self._large_misses = self._large_replies = 0
        self.is_silent = self._is_lossy = self._drops_large = False
        self._silenced_at = self._returned_at = self._alive_at = self._late_at = -math.inf
        self._silenced_by = 0
        self._hold_s = 0.0
        self._patience = 1.0

    @property
    def gap_s(self) -> float:
        """The time from the last echo to the next. One miss is only an echo whose reply was not read yet."""
        timing = self._timing
        if not self.answers:
            return timing.probe_s * (1 if self._misses < FEWEST_MISSES else IDLE_PROBES)
        if self.fault:
            return timing.probe_s / 2
        if self.is_silent:
            is_returning = self._alive and self._misses <= 1 and self._replies < REPLIES_TO_RETURN
            return timing.echo_s / HURRY if is_returning else timing.probe_s / 2
        if self._misses > 1:
            return timing.echo_s / HURRY
        if self.is_loaded or self.is_overdue or self._large_misses > 1:
            return timing.echo_s
        return timing.probe_s * (1 if self._misses or self._large_misses or not self._alive else IDLE_PROBES)

    @property
    def due_at(self) -> float:
        return self._sent_at + self.gap_s

    def is_new(self, now: float) -> bool:
        return now < self._expected_by

    def set_hellos(self, *, alive: bool, forwards: bool, now: float) -> None:
        if alive != self._alive:
            self._sent_at = self._expected_by = -math.inf
            self._alive_at, self._misses_while_alive = now, 0
        self._alive, self._forwards = alive, forwards

    def probe(self, now: float) -> bool:
        """Note that a small echo goes out. Return whether a large one goes with it."""
        timing = self._timing
        large_gap_s = timing.echo_s / 2 if self._large_misses and not self.fault else timing.probe_s
        # A lost large echo says something about size only while small ones pass.
        with_large = self.answers and not self._misses and now - self._large_sent_at >= large_gap_s
        if with_large:
            self._large_replies *= not self._large_misses
            self._large_sent_at, self._large_misses = now, self._large_misses + 1
        if self._misses:
            self._replies = 0
        else:
            self._silent_since = now
        self.number, self._sent_at = (self.number + 1) % 2**32, now
        self._misses += 1
        self._misses_while_alive += self._alive
        self._lost = (self._lost << 1 | 1) % (1 << 2 * WINDOW)
        return with_large

    def on_reply(self, number: int, *, is_large: bool) -> None:
        age = (self.number - number) % 2**32
        if age >= WINDOW:
            return
        if is_large:
            self._large_misses, self._large_replies = 0, self._large_replies + 1
            return
        if age >= LATE_BY and not self.is_silent:
            self._patience, self._late_at = max(self._patience, 1.5), self._sent_at
        elif self.is_silent and number <= self._silenced_by:
            # The link was slow and not dead, so it gets more time from now on.
            self._patience, self._silenced_by = min(1.5 * self._patience, MOST_PATIENCE), 0
        if not self.answers or (self.is_silent and self._misses > FEWEST_MISSES):
            # An outage is not loss.
            self._lost >>= self._misses
        self._lost &= ~(1 << age)
        self._loss = (self._lost >> age & (1 << WINDOW) - 1).bit_count() / WINDOW
        self.answers, self._replies = True, self._replies + 1
        self._misses = self._misses_while_alive = 0

    def judge(self, now: float) -> None:
        if self._misses_while_alive >= FILTERED_MISSES:
            self.answers = self._is_lossy = self._drops_large = False
            self._loss, self._large_misses = 0.0, 0
        self._is_lossy = self._loss > (SOUND_BELOW if self._is_lossy else LOSSY_ABOVE)
        if self._drops_large:
            self._drops_large = self._large_replies < REPLIES_TO_RETURN
        else:
            self._drops_large = self._large_misses > LARGE_MISSES
        self._judge_silence(now)
        # Hellos take dead_after_s to notice a cut. A link that outlasts that passes a few frames only.
        limps = (
            self.is_silent and now - max(self._silenced_at, self._alive_at) > 2 * self._timing.dead_after_s
        )
        is_lossy = self._is_lossy or (limps and self._alive and self._replies < REPLIES_TO_RETURN)
        self.fault = LinkFault.DROPS_LARGE if self._drops_large else LinkFault.LOSSY if is_lossy else None
        self.is_down = self.is_silent or self.fault is not None or not self._forwards

    def _judge_silence(self, now: float) -> None:
        if not self.answers:
            self.is_silent = not self._alive and not self.is_new(now)
        elif self.is_silent:
            # A rebooted router answers echoes before it has any tables, so its agent must be heard too.
            if self._alive and self._replies >= REPLIES_TO_RETURN and now >= self._silenced_at + self._hold_s:
                self.is_silent, self._returned_at = False, now
        elif self._has_gone_silent(now):
            is_repeat = now - self._returned_at < CALM_S
            self._hold_s = min(max(2 * self._hold_s, FIRST_HOLD_S), LONGEST_HOLD_S) if is_repeat else 0.0
            self.is_silent, self._silenced_at, self._silenced_by = True, now, self.number
        elif now - max(self._returned_at, self._late_at) > CALM_S:
            self._patience = 1.0

    def _has_gone_silent(self, now: float) -> bool:
        if self._misses <= FEWEST_MISSES:
            return False
        is_unlikely = self._misses > MOST_MISSES or self._loss ** (self._misses - 1) <= FALSE_ALARM_ODDS
        return is_unlikely and now - self._silent_since >= self._patience * self._timing.detour_after_s
