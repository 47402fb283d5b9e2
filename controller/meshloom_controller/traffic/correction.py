"""Lowers the rates around a link that loses packets, and keeps the explanation if that ends the loss.

watching    the link has lost packets in one report, or traffic has yet to confirm it
cutting     the rates around it are lowered, and further with each report that still shows a loss
cured       the loss has ended. The explanation becomes a lesson, and the cut holds until a plan has that
futile      lower rates did not help, so they are restored and the link is left alone for a while
"""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from meshloom_controller.planning.model.airtime import capacity
from meshloom_controller.planning.model.solution import Hop
from meshloom_controller.state.link_traffic import LinkReading, RadioLink, links_from
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import Lesson
from meshloom_controller.traffic.diagnosis import COLLIDING, LOSSY, Diagnosis, Neighbourhood, Readings
from meshloom_controller.traffic.meter import Meter
from meshloom_controller.traffic.paths import Paths
from meshloom_schemas.channels import band_of

LEAST_JUDGED_MBPS = 0.1
HISTORY, HISTORY_GAP_S = 24, 5.0
LIMITS_TAKE_S = 1.5
"""From a cut until the sources obey it."""
FIRST_EXCESS = 1.05
"""By how much a cut goes below the traffic that got through."""
MOST_CUTS, CUTS_TO_HELP = 6, 3
CURED_HOLD_S, FUTILE_HOLD_S = 600.0, 3600.0
MOST_LESSONS = 12
"""About interference, on the word of one node."""
SENDING_SHARE = 0.6
"""The least share of its time that a saturated 802.11 link spends sending."""
PROOFS, WORTH_RAISING, MOST_RAISED = 6, 1.3, 8.0


@dataclass(slots=True)
class Trial:
    """The search for the rates at which one link loses nothing."""

    first_loss: float
    judged_at: float
    state: Literal["watching", "cutting", "cured", "futile"] = "watching"
    cuts: int = 0
    found: Diagnosis = field(default_factory=Diagnosis)
    reported_mbps: float = 0.0
    is_learnt: bool = False


class Correction:
    def __init__(self, mesh: Mesh, meter: Meter) -> None:
        self._mesh, self._meter = mesh, meter
        self._readings: dict[str, tuple[Readings, float]] = {}
        """By sender, with the time at which they came."""
        self._fresh: set[str] = set()
        self._history: deque[Readings] = deque(maxlen=HISTORY)
        self._history_at = self._disturbed_at = -math.inf
        self._paths: Paths | None = None
        self._trials: dict[RadioLink, Trial] = {}
        self._proofs: dict[RadioLink, list[float]] = {}

    def on_report(self, node: str, now: float) -> None:
        readings = links_from(self._mesh, node)
        old, came_at = self._readings.get(node, ({}, -math.inf))
        # Reports in between the regular ones repeat the figures.
        if _figures(readings) != _figures(old) or now - came_at >= self._mesh.nodes[node].reading_gap_s:
            self._readings[node] = readings, now
            self._fresh.add(node)

    def pause(self, now: float) -> None:
        """Ignore the present losses, since routes are changing or nothing holds traffic to its limits."""
        self._disturbed_at = now

    def step(self, paths: Paths, now: float) -> bool:
        """Judge the new reports, and set `paths.cuts`. Return whether those have changed."""
        if paths is not self._paths:
            self._follow(paths, now)
        self._readings = {node: each for node, each in self._readings.items() if self._mesh.is_online(node)}
        present = {link: each for links, _ in self._readings.values() for link, each in links.items()}
        for node in sorted(self._fresh & self._readings.keys()):
            links, came_at = self._readings[node]
            began_at = came_at - self._mesh.nodes[node].interval_s
            for link in links if began_at >= self._disturbed_at else ():
                if links[link].sent_mbps >= LEAST_JUDGED_MBPS and (hop := _hop(paths, link)):
                    self._judge(paths, link, hop, present, began_at, now)
                    self._raise_capacity(link, links[link], now)
        self._fresh.clear()
        if now - self._history_at >= HISTORY_GAP_S:
            self._history_at = now
            self._history.append(present)
        self._end_trials(now)
        self._learn(now)
        before, paths.cuts = paths.cuts, [each.found.cut for each in self._trials.values() if each.found.cut]
        return paths.cuts != before

    def _follow(self, paths: Paths, now: float) -> None:
        """End the cuts whose lessons the new plan has."""
        self._paths, self._disturbed_at = paths, now
        planned = {
            (each.source, each.target): each.weight for each in paths.layout.scenario.interferers or ()
        }
        for link, trial in list(self._trials.items()):
            found = trial.found
            hop = _hop(paths, link) if found.capacity_mbps else None
            has_weights = all(planned.get(pair, 0) >= each for pair, each in found.interferers.items())
            has_capacity = not hop or capacity(paths.network, hop) <= 1.1 * (found.capacity_mbps or 0)
            if trial.is_learnt and has_weights and has_capacity:
                del self._trials[link]

    def _judge(
        self, paths: Paths, link: RadioLink, hop: Hop, present: Readings, began_at: float, now: float
    ) -> None:
        reading, trial = present[link], self._trials.get(link)
        if trial and (trial.state == "futile" or began_at < trial.judged_at):
            return
        if reading.loss < LOSSY:
            if trial and trial.state == "watching":
                del self._trials[link]
            elif trial and trial.state == "cutting":
                trial.state, trial.judged_at = "cured", now
        elif trial is None:
            self._trials[link] = Trial(reading.loss, began_at)
        elif trial.cuts >= MOST_CUTS or (
            trial.cuts >= CUTS_TO_HELP and reading.loss > 0.7 * trial.first_loss
        ):
            self._trials[link] = Trial(reading.loss, now, "futile")
            self._say(
                link, f"loses {reading.loss:.0%} of its packets at lower rates too, so those are restored"
            )
        elif self._is_confirmed(paths, hop, reading):
            if not trial.cuts:
                trial.first_loss = reading.loss
                self._say(
                    link, f"loses {reading.loss:.0%} of its packets, so the rates around it are lowered"
                )
            trial.reported_mbps = reading.reported_mbps
            excess = (
                FIRST_EXCESS
                + 0.04 * trial.cuts
                + (min(reading.loss, 0.4) / 2 if reading.retries >= COLLIDING else 0)
            )
            lessons = sum(each.witness == link[0] and not each.band for each in self._mesh.links.lessons)
            Neighbourhood(paths.network, link, trial.found).explain(
                present, self._history, excess, MOST_LESSONS - lessons
            )
            trial.state, trial.cuts, trial.judged_at, trial.is_learnt = (
                "cutting",
                trial.cuts + 1,
                now + LIMITS_TAKE_S,
                False,
            )

    def _is_confirmed(self, paths: Paths, hop: Hop, reading: LinkReading) -> bool:
        """Say whether the destinations of the link's traffic miss at least half of what it says it lost."""
        missing = 0.0
        for pair in self._meter.active_pairs():
            ends = self._meter.reading(pair)
            if hop in paths.shares(pair) and ends and ends.sent_mbps and ends.delivered_mbps is not None:
                missing += max(ends.sent_mbps - ends.delivered_mbps, 0.0)
        return missing >= reading.loss * reading.sent_mbps / 2

    def _end_trials(self, now: float) -> None:
        for link, trial in list(self._trials.items()):
            node = self._mesh.nodes.get(link[0])
            hold_s = {"cured": CURED_HOLD_S, "futile": FUTILE_HOLD_S}.get(trial.state)
            # Without fresh figures, nothing shows whether a cut is still right.
            since = trial.judged_at if hold_s else max(trial.judged_at, self._disturbed_at)
            if node is None or now - since > (hold_s or 4 * node.interval_s):
                del self._trials[link]
        self._mesh.links.lossy = {
            link: trial.state == "futile"
            for link, trial in self._trials.items()
            if trial.state in ("cutting", "futile")
        }

    def _learn(self, now: float) -> None:
        """Wait a little for other trials, so that one new plan has the lessons of all."""
        cured = {
            link: each for link, each in self._trials.items() if each.state == "cured" and not each.is_learnt
        }
        is_busy = any(each.state == "cutting" for each in self._trials.values())
        if not cured or (is_busy and now - min(each.judged_at for each in cured.values()) < 12):
            return
        links = self._mesh.links
        for link, trial in cured.items():
            trial.is_learnt, witness = True, link[0]
            for (source, target), factor in trial.found.interferers.items():
                known = links.lessons.find(source, target, None)
                factor = max(factor, known.factor) if known else factor
                links.learn(Lesson(source=source, target=target, factor=factor, witness=witness), now)
            if (mbps := trial.found.capacity_mbps) and trial.reported_mbps:
                self._correct_capacity(link, mbps / trial.reported_mbps, now)

    def _raise_capacity(self, link: RadioLink, reading: LinkReading, now: float) -> None:
        """Correct a driver that understates a rate. It is done once, so that it cannot undo a lowering."""
        sending = reading.sending if reading.sending and reading.sending >= 0.05 else SENDING_SHARE
        proved_mbps = reading.sent_mbps * (1 - reading.loss) * max(SENDING_SHARE / sending, 1)
        proofs = self._proofs.pop(link, [])
        if reading.reported_mbps >= 1 and proved_mbps >= WORTH_RAISING * reading.reported_mbps:
            proofs = self._proofs[link] = [*proofs[1 - PROOFS :], proved_mbps / reading.reported_mbps]
            if len(proofs) == PROOFS and not self._mesh.links.lessons.find(*link[:2], band_of(link[2])):
                self._correct_capacity(link, min(proofs), now)

    def _correct_capacity(self, link: RadioLink, factor: float, now: float) -> None:
        source, target, channel = link
        if band := band_of(channel):
            factor = round(min(max(factor, 1 / MOST_RAISED), MOST_RAISED), 3)
            lesson = Lesson(source=source, target=target, factor=factor, band=band, witness=source)
            self._mesh.links.learn(lesson, now)

    def _say(self, link: RadioLink, text: str) -> None:
        self._mesh.links.log_correction(f"link {link[0]} -> {link[1]} on channel {link[2]} {text}", link[0])


def _hop(paths: Paths, link: RadioLink) -> Hop | None:
    network = paths.network
    hop = network.index.get(link[0], -1), network.index.get(link[1], -1), link[2]
    return hop if hop[:2] in network.arcs and capacity(network, hop) else None


def _figures(readings: Readings) -> dict[RadioLink, tuple[float, float]]:
    return {link: (each.sent_mbps, each.loss) for link, each in readings.items()}
