"""`meshloom check --failures`: what each single failure would cost."""

from dataclasses import asdict
from typing import Any

from meshloom_controller.cli.summary import aligned, figure, protected
from meshloom_controller.planning.model.assemble import to_solution
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.protection.exposure import protection_of
from meshloom_controller.planning.protection.failures import Failure, single_failures
from meshloom_controller.text import listed, printable
from meshloom_schemas.plan import Plan

_HEADINGS = ("Failure", "Way around", "Detoured", "Lost", "Left", "Demands that lose")


class FailureReport:
    """Worked out afresh, so that it holds for a plan from any planner."""

    def __init__(self, network: Network, plan: Plan) -> None:
        solution = to_solution(network, plan)
        self._protection = protection_of(network, solution)
        self._failures = single_failures(network, solution)

    def to_data(self) -> dict[str, Any]:
        return {
            "protection": self._protection.to_data(),
            "failures": [asdict(each) for each in self._failures],
        }

    def text(self) -> str:
        if not self._failures:
            return "It routes nothing, so no failure would cost anything."
        lines = [
            f"Protected: {protected(self._protection)}.",
            f"With every link tuned, {self._protection.possible_share:.0%} would outlast a lost link.",
            "",
            *aligned([_HEADINGS, *map(_row, self._failures)]),
            "",
            "In Mbit/s, before any repair. What is left has a path, though a detour may lack airtime.",
        ]
        return "\n".join(map(printable, lines))


def _row(failure: Failure) -> tuple[str, ...]:
    return (
        f"{'link' if len(failure.nodes) == 2 else 'relay'} {' - '.join(failure.nodes)}",
        failure.way_around.replace("_", " "),
        *map(figure, (failure.detoured_mbps, failure.lost_mbps, failure.left_mbps)),
        listed(failure.demands),
    )
