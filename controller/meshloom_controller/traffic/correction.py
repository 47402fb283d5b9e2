"""Lowers the rates around a link that loses packets, and keeps the explanation if that ends the loss."""

import math
from collections import deque
from copy import deepcopy

from meshloom_controller.planning.model.airtime import capacity
from meshloom_controller.planning.model.solution import Hop
from meshloom_controller.state.link_traffic import LinkReading, RadioLink, links_from
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.records import LearnedFactor
from meshloom_controller.traffic.allocation import IN_TURNS_WEIGHT
from meshloom_controller.traffic.capacity import CapacityCorrection
from meshloom_controller.traffic.diagnosis import (
    COLLIDING,
    LOSSY,
    Neighbourhood,
    Readings,
    hop_of,
)
from meshloom_controller.traffic.fast_reports import FastReports
from meshloom_controller.traffic.link_samples import LinkSamples
from meshloom_controller.traffic.meter import Meter
from meshloom_controller.traffic.paths import Paths
from meshloom_controller.traffic.sensing import Sensing
from meshloom_controller.traffic.trial import State, Trial

LEAST_JUDGED_MBPS = 0.1
HARMFUL = 0.08
"""The share of its traffic that a pair must lose. Less is not worth a cut and the plan that follows."""
HISTORY, HISTORY_GAP_S = 24, 5.0
LIMITS_TAKE_S = 1.5
"""From a cut until the sources obey it."""
FIRST_CUT, FURTHER_CUT = 1.05, 0.04
"""The ratio of the traffic that got through to what a cut allows, and its growth with each further cut."""
CUTS_TO_HELP, HELPED = 3, 0.7
"""After this many cuts, the loss must have fallen to this share of the first."""
MOST_CUTS_A_STEP = 8
"""Each diagnosis holds up the control loop."""
GATHER_S = 12.0
SUSPECT_S = 60.0
"""For this long after learning, the next plan may be wrong too, and a single report is enough."""
HOLDS_S: dict[State, float] = {"cured": math.inf, "learned": 600.0, "futile": 3600.0, "ended": -math.inf}
# What one node's word can cause, however faulty its agent:
MOST_CUT_AN_HOUR = 3.0
MOST_LEARNED = 128


class Correction:
    def __init__(self, mesh: Mesh, meter: Meter) -> None:
        self._mesh, self._meter = mesh, meter
        self._capacities = CapacityCorrection(mesh.links)
        self._sensing = Sensing()
        self.fast_reports = FastReports()
        self._samples = LinkSamples(mesh)
        self._history: deque[Readings] = deque(maxlen=HISTORY)
        self._history_at = self._disturbed_at = self._learned_at = -math.inf
        self._has_learned = False
        self._paths: Paths | None = None
        self._trials: dict[RadioLink, Trial] = {}
        self._cut_by: dict[str, tuple[float, float]] = {}
        """The product of the cuts that each node has caused, and when its hour ends."""

    def on_report(self, node: str, now: float) -> None:
        self._samples.on_report(node, now)

    def take_has_learned(self) -> bool:
        has_learned, self._has_learned = self._has_learned, False
        return has_learned

    def pause(self, now: float) -> None:
        """Ignore the present losses, since routes are changing or nothing holds traffic to its limits."""
        self._disturbed_at = now
        self._mesh.links.lossy = {link: True for link, futile in self._mesh.links.lossy.items() if futile}

    def step(self, paths: Paths, now: float) -> bool:
        """Judge the new reports, and set `paths.cuts`. Return whether those have changed."""
        if paths is not self._paths:
            self._follow(paths, now)
        to_cut = [link for node in self._samples.take_fresh() for link in self._judge_node(paths, node, now)]
        present = self._samples.readings()
        for link in sorted(to_cut, key=lambda link: -present[link].loss)[:MOST_CUTS_A_STEP]:
            # The receiver may have reported its busy time since the sender's report came.
            present |= links_from(self._mesh, link[0])
            self._cut(paths, link, present, now)
        if now - self._history_at >= HISTORY_GAP_S:
            self._history_at = now
            self._history.append(present)
        cut = {link for each in self._trials.values() if each.state == "cutting" for link in each.found.cut}
        self.fast_reports.update(paths, self._meter.active_pairs() if cut else (), cut, now)
        self._learn(paths, now)
        self._end_trials(now)
        before, paths.cuts = paths.cuts, [each.found.cut for each in self._trials.values() if each.found.cut]
        return paths.cuts != before

    def _follow(self, paths: Paths, now: float) -> None:
        """End the cuts whose explanations the new plan has."""
        self._paths, self._disturbed_at = paths, now
        stated = paths.layout.scenario.interferers or ()
        planned = {(each.source, each.target): each.weight for each in stated}
        for link, trial in self._trials.items():
            mbps = trial.found.capacity_mbps
            if trial.state == "learned" and all(
                planned.get(pair, 0) >= each for pair, each in trial.found.interferers.items()
            ):
                hop = hop_of(paths.network, link) if mbps else None
                if not (mbps and hop) or capacity(paths.network, hop) <= 1.1 * mbps:
                    trial.fire("planned", now)

    def _judge_node(self, paths: Paths, node: str, now: float) -> list[RadioLink]:
        """Return the node's links that need a further cut."""
        links, began_at, _, _ = self._samples.of(node)
        to_cut = []
        for link, reading in links.items() if began_at >= self._disturbed_at else ():
            if reading.offered_mbps >= LEAST_JUDGED_MBPS and (hop := hop_of(paths.network, link)):
                self._capacities.take(link, reading, now)
                if not self._goes_on_losing(link, reading, began_at, now):
                    continue
                if self._is_confirmed(paths, hop, reading):
                    to_cut.append(link)
                elif (trial := self._trials[link]).state == "cutting":
                    trial.fire("no_loss", now)
        return to_cut

    def _goes_on_losing(self, link: RadioLink, reading: LinkReading, began_at: float, now: float) -> bool:
        trial = self._trials.get(link)
        if trial is None:
            if reading.loss >= LOSSY:
                self._trials[link] = Trial(began_at)
            return reading.loss >= LOSSY and now - self._learned_at < SUSPECT_S
        if trial.state == "futile" or began_at < trial.since:
            return False
        if reading.loss < LOSSY:
            trial.fire("no_loss", now)
            return False
        last_loss, trial.last_loss = trial.last_loss, reading.loss
        # A loss that is falling fast may end by itself, since a cut can take effect during a sample.
        is_falling = reading.loss < HELPED * last_loss
        return not (is_falling and trial.fire("falling", began_at))

    def _is_confirmed(self, paths: Paths, hop: Hop, reading: LinkReading) -> bool:
        """Say whether the destinations of the link's traffic miss half of what it lost, and one is harmed."""
        missing, is_harmful = 0.0, False
        for pair in self._meter.active_pairs():
            ends = self._meter.reading(pair)
            if ends and ends.sent_mbps and ends.delivered_mbps is not None and hop in paths.shares(pair):
                missing += max(ends.sent_mbps - ends.delivered_mbps, 0.0)
                is_harmful |= ends.delivered_mbps < (1 - HARMFUL) * ends.sent_mbps
        return is_harmful and missing >= reading.loss * reading.sent_mbps / 2

    def _cut(self, paths: Paths, link: RadioLink, present: Readings, now: float) -> None:
        trial, reading = self._trials[link], present[link]
        ratio = FIRST_CUT + FURTHER_CUT * trial.cuts
        if reading.retries >= COLLIDING:
            # A full queue passes all that the air can carry, but colliding frames are lost at any load.
            ratio += min(reading.loss, 0.4) / 2
        product, until = self._cut_by.get(link[0], (1.0, -math.inf))
        product, until = (product * ratio, until) if now < until else (ratio, now + 3600)
        found = deepcopy(trial.found)
        is_explained = Neighbourhood(paths.network, link, found).explain(present, self._history, ratio)
        if not (is_explained or trial.cuts):
            return
        lost = f"link {link[0]} -> {link[1]} on channel {link[2]} loses {reading.loss:.0%} of its packets"
        has_helped = trial.cuts > 0 and reading.loss <= HELPED * trial.first_loss
        is_at_limit = not is_explained or product > MOST_CUT_AN_HOUR
        if has_helped and is_at_limit:
            trial.fire("no_loss", now)
            return
        if is_at_limit or (trial.cuts >= CUTS_TO_HELP and not has_helped):
            trial.fire("no_help", now)
            self._mesh.links.log_correction(f"{lost} at lower rates too, so those are restored", link[0])
            return
        if not trial.cuts:
            trial.first_loss = reading.loss
            self._mesh.links.log_correction(f"{lost}, so the rates around it are lowered", link[0])
        self._cut_by[link[0]] = product, until
        trial.cuts, trial.found, trial.last_loss = trial.cuts + 1, found, reading.loss
        trial.fire("cut", now + LIMITS_TAKE_S)

    def _learn(self, paths: Paths, now: float) -> None:
        cured = {link: each for link, each in self._trials.items() if each.state == "cured"}
        is_cutting = any(each.state == "cutting" for each in self._trials.values())
        if not cured or (is_cutting and now - min(each.since for each in cured.values()) < GATHER_S):
            return
        links, self._learned_at, self._has_learned = self._mesh.links, now, True
        for link, trial in cured.items():
            self._sensing.note(paths.network, link[0], trial.found.in_turns)
        for link, trial in cured.items():
            trial.fire("stored", trial.since)
            found, learned = trial.found, []
            room = MOST_LEARNED - sum(each.reported_by == link[0] for each in links.learned)
            pairs = self._sensing.implied(paths.network, found.in_turns)
            implied = {pair: IN_TURNS_WEIGHT for pair in pairs if pair not in found.interferers}
            for (source, target), weight in (found.interferers | implied).items():
                known = links.learned.find(source, target, None)
                if known is None or known.factor < weight:
                    learned.append(
                        LearnedFactor(source=source, target=target, factor=weight, reported_by=link[0])
                    )
            links.learn(learned[: max(room, 0)], now)
            if found.capacity_factor:
                self._capacities.lower(link, found.capacity_factor, now)

    def _end_trials(self, now: float) -> None:
        for link, trial in list(self._trials.items()):
            node = self._mesh.nodes.get(link[0])
            # Without fresh figures, nothing shows whether a cut is right.
            silent_s = now - max(trial.since, self._disturbed_at)
            hold_s = HOLDS_S.get(trial.state)
            if node is None or (now - trial.since > hold_s if hold_s else silent_s > 4 * node.interval_s):
                del self._trials[link]
        latest = {link: self._samples.of(link[0]).links.get(link) for link in self._trials}
        self._mesh.links.lossy = {
            link: trial.state == "futile"
            for link, trial in self._trials.items()
            if trial.state in ("cutting", "futile") and (reading := latest[link]) and reading.loss >= LOSSY
        }
