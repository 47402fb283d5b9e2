"""Runs walkers side by side, and keeps the best solution that any of them has found."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from itertools import cycle
from threading import Event

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.lp.rates import best_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.ranking import rank
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.anneal.problem import SearchProblem
from meshloom_controller.planning.solvers.anneal.snapshot import Snapshot
from meshloom_controller.planning.solvers.anneal.walker import Trial, Walker

Listener = Callable[[Solution], None]

_REPORT_SECONDS = 1.0
_WORK_PER_REPORT = 20
"""Reports of a large mesh are slow to make, and may take about one part in this many of the time."""


class Record:
    """The best solution so far, by the planner's own ranking."""

    def __init__(self, network: Network, start: Solution, budget: Budget, listener: Listener | None) -> None:
        self.solution = start
        self._network, self._clock, self._listener = network, budget.clock, listener
        self._rank = rank(network, start)
        self._next_report = self._clock()
        self.waiting: Snapshot | None = None
        """The outcome of a finished round, which the next report takes before any run's progress."""

    def offer(self, snapshot: Snapshot) -> None:
        solution = snapshot.solution()
        ranked = rank(self._network, solution)
        if ranked < self._rank:
            self.solution, self._rank = solution, ranked
            if self._listener:
                self._listener(solution)

    def offer_if_due(self, progress: Snapshot | None = None) -> None:
        began, snapshot = self._clock(), self.waiting or progress
        if snapshot and self._listener and began >= self._next_report:
            self.waiting = None
            self.offer(snapshot)
            self._next_report = began + _WORK_PER_REPORT * (self._clock() - began)


class Team:
    def __init__(
        self, problem: SearchProblem, record: Record, rating: Budget, chance: np.random.Generator
    ) -> None:
        """`rating` gives the threads, and the time by which the last linear program must end."""
        self._problem, self._record, self._rating = problem, record, rating
        self._seconds_to_rate = 0.0
        flows = len(record.solution.flows)
        self._walkers = [Walker(problem, flows, own) for own in chance.spawn(rating.threads)]

    def race(self, trials: Sequence[Trial], moves: int, budget: Budget) -> tuple[Trial, Snapshot] | None:
        """Run a trial on each thread, until one reaches its goal or all end. Return the best outcome."""
        done = Event()
        budget = replace(budget, deadline=min(budget.deadline, self._rating.deadline - self._seconds_to_rate))
        if budget.spent():
            return None
        with ThreadPoolExecutor(len(self._walkers), "search") as pool:
            try:
                runs = {
                    pool.submit(walker.run, trial, moves, budget, done): trial
                    for walker, trial in zip(self._walkers, cycle(trials))
                }
                while wait(runs, _REPORT_SECONDS).not_done:
                    if budget.remaining() > _REPORT_SECONDS:
                        self._record.offer_if_due(self._walkers[0].posted)
                reached = done.is_set()
            finally:
                done.set()
        outcomes = [(trial, found) for run, trial in runs.items() if (found := run.result())]
        if not outcomes:
            return None
        if self._problem.network.priced:
            began = budget.clock()
            trial, found = max(outcomes, key=lambda outcome: outcome[1].value)
            found = found.with_shared_rates(trial.pinned_level, trial.limit, self._rating)
            self._seconds_to_rate = 1.3 * (budget.clock() - began)
            return trial, found
        trial, found = max(outcomes, key=lambda outcome: _merit(outcome[1]))
        if not reached:
            found = found.at_rates(
                np.array(best_rates(self._problem.network, found.routes(), trial.limit, self._rating))
            )
        return trial, found


def _merit(snapshot: Snapshot) -> tuple[float, ...]:
    return (*(snapshot.served() / snapshot.problem.tolerance).round(), -snapshot.airtime().sum())
