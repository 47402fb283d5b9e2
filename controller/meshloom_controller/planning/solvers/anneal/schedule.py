"""What the search spends its time on: serving demand, then the objective, then airtime."""

import math
from dataclasses import dataclass, replace

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.model.airtime import peak_airtime
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import channels_of, cost_of
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.anneal.entry_points import kernel
from meshloom_controller.planning.solvers.anneal.problem import SearchProblem
from meshloom_controller.planning.solvers.anneal.snapshot import Snapshot
from meshloom_controller.planning.solvers.anneal.tables import OutOfTime
from meshloom_controller.planning.solvers.anneal.team import Listener, Record, Team
from meshloom_controller.planning.solvers.anneal.walker import Trial

_FIRST_MOVES = 100
"""For each demand, in a phase's first round. Later rounds are longer."""
_POLISH_MOVES = 40
_PATIENCE, _LEAST_PATIENCE = 100, 1500
"""Moves without gain, for each demand and link, after which a phase has converged."""
_PRICED_PATIENCE = 4000
"""For each demand."""
_MOST_STAGES = 8
_FIRST_STEP, _LEAST_STEP = 0.2, 0.002
"""The share by which `headroom` tries to lower the peak."""
_CEILING_MARGIN = 1e-5


@dataclass(frozen=True, slots=True)
class Bounds:
    channel_floor: int
    served_ceiling: float | None


def improve(
    network: Network, budget: Budget, start: Solution, seed: int, bounds: Bounds, listener: Listener | None
) -> Solution:
    kernel()
    began = budget.clock()
    try:
        problem = SearchProblem(network, start, budget.share(0.7))
    except OutOfTime:
        return start
    needs_more_channels = network.scenario.keep_connected and not channels_of(start).issubset(problem.bit)
    if needs_more_channels or not problem.mesh.demands["mbps"].any():
        return start
    record = Record(network, start, budget, listener)
    # The last steps take time in proportion to the mesh's size, and setting up has just measured that.
    setup = budget.clock() - began
    rating = _ending_early(budget, setup + 0.01)
    searching = _ending_early(rating, 3 * setup + 0.02)
    chance = np.random.default_rng(seed % 2**64)
    schedule = _Schedule(problem, record, Team(problem, record, rating, chance), bounds, chance)
    record.offer(schedule.run(searching))
    return record.solution


def _ending_early(budget: Budget, seconds: float) -> Budget:
    return replace(budget, deadline=budget.deadline - min(seconds, 0.2 * budget.remaining()))


class _Schedule:
    def __init__(
        self, problem: SearchProblem, record: Record, team: Team, bounds: Bounds, chance: np.random.Generator
    ) -> None:
        self.problem, self.record, self.team, self.bounds, self.chance = problem, record, team, bounds, chance
        self.scenario = problem.network.scenario
        self.demands = int(np.count_nonzero(problem.mesh.demands["mbps"]))
        self.patience = max(_LEAST_PATIENCE, _PATIENCE * self.demands * len(problem.links))
        if problem.network.priced:
            self.patience = min(self.patience, _PRICED_PATIENCE * self.demands)
        start, allowed = Snapshot.of(problem, record.solution), problem.mask(problem.channels)
        self.best = Trial(start, allowed, self.scenario.airtime_limit, range(problem.levels), None)
        """The best solution, and the channels and airtime within which it lies."""

    def run(self, budget: Budget) -> Snapshot:
        stages = np.array_split(np.arange(self.problem.levels), min(self.problem.levels, _MOST_STAGES))
        for number, stage in enumerate(stages):
            self._serve(range(stage[0], stage[-1] + 1), budget.share(max(0.3, 1 / (len(stages) - number))))
        self.best = replace(self.best, goal=self.best.start.served())
        if self.scenario.objective == "headroom":
            self._lower_peak(budget.share(0.9))
        elif self.scenario.objective == "spread":
            self._spread(budget)
            return self.best.start
        else:
            self._close_channels(budget.share(0.93))
        if not budget.spent():
            self._polish(budget.capped(1.0))
        return self.best.start

    def _serve(self, levels: range, budget: Budget) -> None:
        """Serve all that can be at these priorities, while lower ones wait."""
        problem, demands = self.problem, self.problem.mesh.demands
        goal = problem.by_level(demands["mbps"] * (demands["level"] < levels.stop))
        # A priority that is short would lose by any change that lower ones cause.
        short = np.flatnonzero((goal - self.best.start.served())[: levels.start] > problem.tolerance)
        pinned = int(short[-1]) + 1 if len(short) and problem.network.priced else 0
        goal[: levels.start] = self.best.start.served()[: levels.start]
        ceiling = self.bounds.served_ceiling
        if (
            problem.levels == 1
            and not problem.network.utility.fair
            and ceiling is not None
            and ceiling < goal[0] * (1 - _CEILING_MARGIN)
        ):
            goal[0] = ceiling * (1 - _CEILING_MARGIN)
        moves, in_vain, once_stuck = _FIRST_MOVES * self.demands, 0, budget.share(0.85)
        while not problem.reaches(self.best.start.served(), goal) and in_vain < self.patience:
            # When more time seems not to help, the later phases get some.
            left = once_stuck if in_vain else budget
            if left.spent():
                return
            outcome = self.team.race(
                [replace(self.best, levels=levels, goal=goal, pinned_level=pinned)], moves, left
            )
            in_vain += moves
            moves *= 2
            if outcome and not problem.reaches(self.best.start.served(), outcome[1].served()):
                self._adopt(*outcome, budget)
                in_vain = 0
            elif (
                outcome
                and problem.network.priced
                and not problem.reaches(outcome[1].served()[: levels.start], goal[: levels.start])
            ):
                pinned = levels.start

    def _close_channels(self, budget: Budget) -> None:
        lacking = sum(demand.mbps for demand in self.scenario.demands) - self.best.start.flows["mbps"].sum()
        floor = self.bounds.channel_floor if lacking < self.problem.tolerance else 0
        moves, in_vain = _FIRST_MOVES * self.demands, 0
        while len(self._channels()) > floor and in_vain < self.patience and not budget.spent():
            trials = [self._with_fewer_channels(after_failure=in_vain > 0) for _ in range(budget.threads)]
            if self._attempt(trials, moves, budget):
                in_vain = 0
            else:
                in_vain, moves = in_vain + moves, 2 * moves

    def _channels(self) -> list[int]:
        return [
            channel for channel in range(1, len(self.problem.channels)) if self.best.allowed >> channel & 1
        ]

    def _with_fewer_channels(self, after_failure: bool) -> Trial:
        """Close the channels that carry nothing, or else one that carries little; after a failure, any."""
        airtime = self.best.start.airtime()
        noise = self.chance.random(len(airtime))
        order = sorted(
            self._channels(), key=lambda c: noise[c] if after_failure else airtime[c] * (1 + 0.3 * noise[c])
        )
        idle = [channel for channel in order if not airtime[channel]]
        closed = order[:1] if after_failure or not idle else idle
        return replace(self.best, allowed=self.best.allowed & ~sum(1 << c for c in closed), heir=order[-1])

    def _lower_peak(self, budget: Budget) -> None:
        moves, in_vain, step = _FIRST_MOVES * self.demands // 2, 0, _FIRST_STEP
        while in_vain < self.patience and not budget.spent() and (peak := self._peak()):
            if self._attempt([replace(self.best, limit=peak * (1 - step))], moves, budget.share(0.4)):
                in_vain = 0
            else:
                in_vain += moves
                moves, step = math.ceil(1.3 * moves), max(_LEAST_STEP, step / 2)

    def _spread(self, budget: Budget) -> None:
        """Lower the load with all demand protected. If any is short, serving it has done that already."""
        problem = self.problem
        if not problem.reaches(self.best.goal, problem.by_level(problem.mesh.demands["mbps"])):
            return
        moves, in_vain, least = _FIRST_MOVES * self.demands, 0, self._load(self.best.start)
        while in_vain < self.patience and least and not budget.spent():
            trial = replace(self.best, levels=range(problem.levels, problem.levels))
            outcome = self.team.race([trial], moves, budget)
            in_vain, moves = in_vain + moves, 2 * moves
            if (
                outcome
                and problem.reaches(outcome[1].served(), self.best.goal)
                and (load := self._load(outcome[1])) < least
            ):
                in_vain *= load > least * (1 - _LEAST_STEP)
                least = load
                self._adopt(*outcome, budget)

    def _load(self, snapshot: Snapshot) -> float:
        return cost_of(self.problem.network, Solution(snapshot.routes(), ()))

    def _peak(self) -> float:
        return peak_airtime(self.problem.network, self.best.start.routes())

    def _polish(self, budget: Budget) -> None:
        """Save airtime, with no priority at stake."""
        trial = replace(self.best, levels=range(self.problem.levels, self.problem.levels), goal=None)
        if self.scenario.objective == "headroom":
            trial = replace(trial, limit=min(trial.limit, self._peak() + 1e-9))
        self._attempt([trial], _POLISH_MOVES * self.demands, budget)

    def _attempt(self, trials: list[Trial], moves: int, budget: Budget) -> bool:
        """Adopt the outcome of a race if it still serves all that the first phase did."""
        outcome = self.team.race(trials, moves, budget)
        if outcome is None or not self.problem.reaches(outcome[1].served(), self.best.goal):
            return False
        self._adopt(*outcome, budget)
        return True

    def _adopt(self, trial: Trial, found: Snapshot, budget: Budget) -> None:
        self.best = replace(self.best, start=found, allowed=trial.allowed, limit=trial.limit)
        self.record.waiting = found
        if not budget.spent():
            self.record.offer_if_due()
