"""The exclusive model, as well as time allows: the paper's heuristic, then exact methods with a bound."""

import random
from itertools import pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.incumbent import Incumbent
from meshloom_controller.planning.model.ranking import channels_of, rank, unserved_by_priority
from meshloom_controller.planning.model.solution import Solution
from meshloom_controller.planning.solvers.exclusive.allocation import Allocation
from meshloom_controller.planning.solvers.exclusive.heuristic import connected, paper_plan, select_paths
from meshloom_controller.planning.solvers.exclusive.problem import ExclusiveProblem
from meshloom_controller.planning.solvers.exclusive.refining import Refiner, without_a_channel
from meshloom_controller.planning.solvers.exclusive.relaxation import Choice, Relaxation
from meshloom_controller.planning.solvers.exclusive.whole_model import WholeModel

# Sizes past which a model takes longer to build than it could save.
_MOST_RELAXED_LINKS = 4000
_MOST_SWITCHES = 15_000
_SPARE_CHANNELS = 4
_MOST_CUTS = 5
_PATIENCE = 60
_HALVINGS = 7


class ExclusiveSolver:
    """Runs the paper's heuristic when it is made. Every better solution goes to `best`."""

    def __init__(self, best: Incumbent, seed: int) -> None:
        self._best, self._seed, self._chance = best, seed, random.Random(seed)
        self._network = best.network
        self._problem = ExclusiveProblem(best.network)
        self._allocation, solution = paper_plan(self._problem, best.budget().share(0.4))
        self._score = self._score_of(solution)
        best.offer(solution, "paper")

    def improve(self, budget: Budget) -> None:
        headroom = self._network.scenario.objective == "headroom"
        self._fewest_channels(budget.share(0.5) if headroom else budget)
        if headroom:
            self._lower_the_peak(budget)

    @property
    def _serves_all(self) -> bool:
        return not any(self._score[0])

    @property
    def _done(self) -> bool:
        return self._serves_all and self._score[1] <= self._best.floor

    def _fewest_channels(self, budget: Budget) -> None:
        problem = self._problem
        roaming = [] if self._done else problem.list_every_path(budget.share(0.1))
        if not self._done and self._count_links(budget) <= _MOST_RELAXED_LINKS:
            self._relax(budget.share(0.7 if self._problem.channels_differ or roaming else 0.9), roaming)
        if not self._done:
            self._refine(budget.share(0.3 if self._pool_for_whole_model(budget) else 1.0))
        while not self._done and (pool := self._pool_for_whole_model(budget)):
            was_partial = not self._serves_all
            self._solve_whole(pool, budget, proves=not roaming)
            if not (was_partial and self._serves_all):
                break

    def _relax(self, budget: Budget, roaming: list[int]) -> None:
        relaxation = self._first_relaxation(budget.share(0.5 if roaming else 0.8), proves=not roaming)
        if roaming and not self._done:
            # A bound over some of the paths proves nothing, so these demands go free for a true one.
            free = Relaxation(self._problem, budget, self._chance, roaming)
            choice = free.fewest(budget.share(0.6 if free.complete else 0.25))
            self._best.floor = max(self._best.floor, free.bound)
            if choice and free.complete and not self._done:
                for demand in roaming:
                    self._problem.add_path(demand, choice.paths[demand][0])
                relaxation = self._first_relaxation(budget.share(0.5), proves=False)
        for turn in range(_PATIENCE):
            most = self._score[1] - 1 if self._serves_all else len(self._problem.pool)
            if relaxation is None or self._done or budget.spent() or most < relaxation.bound:
                return
            # Most turns aim at the bound. The others settle for a gain of one channel.
            at_most = most if turn % 4 == 3 and self._serves_all else relaxation.bound
            self._colour(relaxation, relaxation.sparsest(at_most, budget.share(0.6)), budget)
            if not roaming:
                self._best.floor = max(self._best.floor, relaxation.bound)

    def _first_relaxation(self, budget: Budget, *, proves: bool) -> Relaxation | None:
        """Solve and colour the relaxation. Return it if colouring other solutions could help."""
        relaxation = Relaxation(self._problem, budget, self._chance)
        choice = relaxation.fewest(budget.share(0.8))
        if proves:
            self._best.floor = max(self._best.floor, relaxation.bound)
        if choice is None or self._problem.channels_differ:
            return None
        if not self._done:
            self._colour(relaxation, choice, budget)
        return relaxation

    def _colour(self, relaxation: Relaxation, choice: Choice | None, budget: Budget) -> None:
        if choice and (allocation := relaxation.colour(choice, budget.share(0.5))):
            self._consider(allocation, "exact")

    def _refine(self, budget: Budget) -> None:
        """Serve what is short; whenever all is served, take a channel away and try again."""
        start: Allocation | None = self._allocation
        while start and not self._done and not budget.spent():
            score, cuts = self._score, 0
            start = without_a_channel(self._allocation) if self._serves_all else self._allocation
            for gain in Refiner(start, self._chance).gains(budget) if start else ():
                if not (self._serves_all and any(map(gain.lacks, self._problem.demands))):
                    cuts += not self._consider(gain, "search")
                if cuts > _MOST_CUTS:
                    return
            if self._score == score or not self._serves_all:
                return

    def _pool_for_whole_model(self, budget: Budget) -> list[int]:
        """Return enough channels for any better plan, or none if the model would be too large."""
        problem, used = self._problem, self._score[1]
        enough = used if self._serves_all else used + _SPARE_CHANNELS
        if self._network.scenario.channels is None:
            clean = list(problem.channels(problem.all_channels & ~problem.listed))
            pool = sorted([*problem.channels(problem.listed), *clean[:enough]])
        else:
            pool = problem.pool[:used] if self._serves_all and not problem.channels_differ else problem.pool
        links = (
            len(self._network.arcs) if self._network.scenario.keep_connected else self._count_links(budget)
        )
        fits = len(pool) * (links + len(self._network.names)) <= _MOST_SWITCHES
        return pool if fits and not budget.spent() else []

    def _solve_whole(self, pool: list[int], budget: Budget, *, proves: bool) -> None:
        model = WholeModel(self._problem, pool, partial=not self._serves_all)
        for allocation in model.solve(self._allocation, budget, self._seed):
            self._consider(allocation, "exact")
        if proves:
            self._best.floor = max(self._best.floor, model.floor)
            if self._network.scenario.channels is not None:
                self._best.ceiling = min(self._best.ceiling, model.ceiling)

    def _lower_the_peak(self, budget: Budget) -> None:
        """Bisect on the airtime limit. With no list of channels, it keeps to as many as it has."""
        network, base = self._network, self._allocation
        best = rank(network, base.solution())
        low, high = 0.0, best.cost
        for left in range(_HALVINGS if high else 0, 0, -1):
            step = budget.share(1 / left)
            trial = Allocation(self._problem, base.held, limit=(low + high) / 2)
            trial.allowed = base.used if network.scenario.channels is None else trial.allowed
            trial = select_paths(trial, step.share(0.5))
            gains = Refiner(trial, self._chance).gains(step)
            while unserved_by_priority(network, trial.solution().flows) > best.unserved:
                if (trial := next(gains, last := trial)) is last:
                    break
            solution = connected(trial)
            if solution and (ranked := rank(network, solution)) < best:
                best, high = ranked, ranked.cost
                self._best.offer(solution, "search")
            else:
                low = trial.limit

    def _count_links(self, budget: Budget) -> int:
        links: set[tuple[int, int]] = set()
        for demand in self._problem.demands:
            if budget.spent():
                return _MOST_SWITCHES
            links.update(link for path in self._problem.paths(demand) for link in pairwise(path))
        return len(links)

    def _consider(self, allocation: Allocation, method: str) -> bool:
        """Keep an allocation if it is better. Return False if it would cut the mesh apart."""
        solution = connected(allocation)
        if solution and (score := self._score_of(solution)) < self._score:
            self._allocation, self._score = allocation, score
            self._best.offer(solution, method)
        return solution is not None

    def _score_of(self, solution: Solution) -> tuple[tuple[float, ...], int]:
        return unserved_by_priority(self._network, solution.flows), len(channels_of(solution))
