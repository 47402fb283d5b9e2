"""Bounds that cliques miss, such as that of five groups of links in a ring.

Give the links weights, such that those sharing any one channel weigh at most W together. Then the total
weight in use, divided by W, bounds the channels. Fractional colouring finds the best weights.
"""

from collections.abc import Iterable, Sequence

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.cliques import ConflictGraph, members
from meshloom_controller.planning.lp.program import Program

_WHOLE = 840
"""Weights are whole numbers. This one is divisible by all up to 8."""


class _OutOfTime(Exception):
    pass


class _Packing:
    """The heaviest set of links that could share a channel. Known answers are remembered."""

    def __init__(self, conflicts: ConflictGraph, weights: Sequence[int], budget: Budget) -> None:
        self._conflicts, self._weights, self._budget = conflicts.of, weights, budget
        self._known = {0: (0, 0)}

    def heaviest(self, among: int) -> tuple[int, int]:
        if among not in self._known:
            if self._budget.spent():
                raise _OutOfTime
            first, rest, best = among & -among, among, (0, 0)
            # The set holds the first link or one that conflicts with it.
            for link in members(first | among & self._conflicts(first.bit_length() - 1)):
                rest &= ~(1 << link)
                weight, others = self.heaviest(rest & ~self._conflicts(link))
                best = max(best, (weight + self._weights[link], others | 1 << link))
            self._known[among] = best
        return self._known[among]


def broken_cut(
    conflicts: ConflictGraph, counts: Sequence[int], classes: Iterable[int], channels: int, budget: Budget
) -> tuple[list[int], int] | None:
    """Return weights and W which show that `counts` need more than `channels`, if any can be found.

    `classes` are the sets of links that share a channel in some colouring.
    """
    try:
        weights = _best_weights(conflicts, counts, classes, channels, budget)
        if weights is None:
            return None
        packing = _Packing(conflicts, weights, budget)
        weighed = sum(1 << link for link, weight in enumerate(weights) if weight)
        most = packing.heaviest(weighed)[0]
        # Links that are not in use take what weight is left, so that the cut holds for other paths too.
        for link in range(len(weights)):
            if not weights[link]:
                weights[link] = most - packing.heaviest(weighed & ~conflicts.of(link))[0]
                weighed |= bool(weights[link]) << link
    except _OutOfTime:
        return None
    broken = sum(weight * count for weight, count in zip(weights, counts, strict=True)) > most * channels
    return (weights, most) if broken else None


def _best_weights(
    conflicts: ConflictGraph, counts: Sequence[int], classes: Iterable[int], channels: int, budget: Budget
) -> list[int] | None:
    program = Program()
    variables = {link: program.amount(1.0) for link in _hard_core(conflicts, counts, channels)}
    program.maximise((weight, counts[link]) for link, weight in variables.items())
    core = sum(1 << link for link in variables)
    while True:
        for links in classes:
            filled = members(_filled(conflicts, links & core, core))
            program.require(((variables[link], 1) for link in filled), most=1)
        if not program.solve(budget) or program.objective.Value() <= channels + 1e-3:
            return None
        weights = [0] * len(counts)
        for link, variable in variables.items():
            weights[link] = int(variable.solution_value() * _WHOLE + 1e-3)
        packing = _Packing(conflicts, weights, budget)
        weighed = sum(1 << link for link in variables if weights[link])
        around = {
            link: packing.heaviest(weighed & ~conflicts.of(link) & ~(1 << link)) for link in members(weighed)
        }
        classes = {
            rest | 1 << link for link, (weight, rest) in around.items() if weight + weights[link] > _WHOLE
        }
        if not classes:
            return weights


def _hard_core(conflicts: ConflictGraph, counts: Sequence[int], channels: int) -> list[int]:
    """Leave out the links that would find a channel whatever their interferers took."""
    core = sum(1 << link for link, count in enumerate(counts) if count)
    while easy := [
        link
        for link in members(core)
        if sum(counts[other] for other in members(conflicts.of(link) & core)) + counts[link] <= channels
    ]:
        core -= sum(1 << link for link in easy)
    return list(members(core))


def _filled(conflicts: ConflictGraph, links: int, among: int) -> int:
    for link in members(among & ~links):
        if not conflicts.of(link) & links:
            links |= 1 << link
    return links
