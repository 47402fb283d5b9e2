"""Choose the division into blocks: a short solve for each promising one, then a long solve for the best."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.divisions import Divisions
from meshloom_controller.planning.incumbent import Incumbent
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import Rank, clear_gain, rank
from meshloom_controller.planning.model.solution import Solution, Unplannable
from meshloom_controller.planning.model.widths import Division
from meshloom_controller.planning.replanning import is_provisional
from meshloom_schemas.channels import channels_in
from meshloom_schemas.plan import Plan

NARROWING_GAIN = 1.05
"""A running block is split only to serve this much more, since rates at another width are estimates."""

_TRIALS_SHARE, _TRIAL_SHARE = 0.55, 0.06
_LEAST_TRIALS = 3
_LEAST_TRIAL_SECONDS, _TRIAL_SECONDS_AN_ARC = 0.1, 0.0005
"""A shorter solve would say little about a division."""


@dataclass(frozen=True, slots=True)
class _Outcome:
    network: Network
    solution: Solution
    method: str
    rank: Rank

    @classmethod
    def of(cls, best: Incumbent) -> "_Outcome | None":
        if best.solution is None:
            return None
        return cls(best.network, best.solution, best.method, rank(best.network, best.solution))

    @property
    def served_mbps(self) -> float:
        return sum(flow.mbps for flow in self.solution.flows)


class WidthSearch:
    def __init__(self, best: Incumbent, job: Job, hooks: Hooks, solve: Callable[[Incumbent], None]) -> None:
        """`solve` improves a plan under one division."""
        self._best, self._job, self._hooks, self._solve = best, job, hooks, solve
        self._divisions = Divisions(job.scenario, job.previous)
        self._leader: _Outcome | None = None
        self._running: _Outcome | None = None
        """The best that the mesh can do without a change of division."""

    def run(self) -> None:
        """Raises Unplannable if no division keeps the mesh connected."""
        best, previous = self._best, self._job.previous
        if self._job.scenario.model != "exclusive":
            self._hooks.kernel_ready()  # Loading it would take up the first trial.
        trials = best.budget().share(_TRIALS_SHARE)
        least = max(_LEAST_TRIAL_SECONDS, _TRIAL_SECONDS_AN_ARC * len(best.network.arcs))
        seconds = max(least, _TRIAL_SHARE * best.budget().remaining())
        has_time = trials.remaining() >= _LEAST_TRIALS * seconds and not self._divisions.is_pinned
        failure = None
        for division in self._candidates():
            if self._leader and (not has_time or trials.remaining() < seconds):
                break
            try:
                self._run_on(division, best.budget().capped(seconds) if has_time else best.budget())
            except Unplannable as error:
                failure = error
            if previous and division == self._divisions.running:
                best.settle()
                self._running = _Outcome.of(best)
        if self._leader is None:
            if failure and best.solution is None:
                raise failure
            return
        if has_time:
            with suppress(Unplannable):
                self._run_on(self._leader.network.division, best.budget(), start=self._leader)
        if self._leader.method != "first_fit":
            best.rename({"first_fit": self._leader.method})
        elif previous and is_provisional(previous):
            best.rename({"kept": "first_fit", "repair": "first_fit"})  # The search is still owed.

    def _candidates(self) -> Iterator[Division]:
        """Yield the starts, and then the leader's neighbours until none of them takes the lead."""
        divisions, tried = self._divisions, set[object]()
        waiting = list(divisions.starts())
        while division_left := [each for each in waiting if divisions.shape(each) not in tried]:
            tried.add(divisions.shape(division_left[0]))
            yield division_left[0]
            leader = divisions.neighbours(self._leader.network.division) if self._leader else ()
            waiting = [*divisions.starts(), *leader]

    def _run_on(self, division: Division, budget: Budget, start: _Outcome | None = None) -> None:
        def pass_on(_: Plan | None = None) -> None:
            found, leader = _Outcome.of(own), self._leader
            if found and (leader is None or found.rank <= leader.rank) and self._is_worth_changing(found):
                self._leader = found
                if leader is None or found.rank < leader.rank:
                    self._best.offer(found.solution, found.method, found.network)

        network = start.network if start else self._best.network.divided(division)
        own = Incumbent(network, budget, None, Hooks(pass_on, self._hooks.on_refused))
        if start:
            own.offer(start.solution, start.method)
        self._solve(own)
        own.settle()
        pass_on()  # The method may have a new name.

    def _is_worth_changing(self, found: _Outcome) -> bool:
        running = self._running
        if running is None or found.network.division == running.network.division:
            return True
        if not clear_gain(found.network, found.rank, running.rank):
            return False
        blocks = [set(channels_in(*each)) for each in found.network.division.items()]
        narrows = not all(
            any(block.issuperset(channels_in(*each)) for block in blocks)
            for each in running.network.division.items()
        )
        return not narrows or found.served_mbps > NARROWING_GAIN * running.served_mbps
