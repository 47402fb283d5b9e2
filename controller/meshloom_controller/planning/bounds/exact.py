"""The whole problem over every path, as a mixed-integer program. Only tiny meshes allow it."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.graph.components import components_of, is_connected, needed_channels
from meshloom_controller.planning.graph.paths import Path, PathFinder
from meshloom_controller.planning.lp.path_model import PathModel
from meshloom_controller.planning.lp.program import Program, Terms, Variable
from meshloom_controller.planning.model.airtime import capacity
from meshloom_controller.planning.model.fitting import fit_rates
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.radios import channel_pool
from meshloom_controller.planning.model.ranking import NEGLIGIBLE_MBPS, rank
from meshloom_controller.planning.model.solution import Solution

_MOST_NODES, _MOST_PATHS, _MOST_HOPS = 12, 200, 400
_SPARE_CHANNELS = 8
_TOLERANCE, _ROUNDING = 1e-6, 1e-7
_CABLE_COST = 1e-5
_LEAST_MBPS, _MOST_MBPS = 1e-3, 1e4


@dataclass(slots=True)
class Proof:
    channel_floor: int = 0
    served_ceiling: float = math.inf
    solution: Solution | None = None
    optimal: bool = False
    """No plan serves more, by priority, or as much at a lower cost under the scenario's objective."""


def prove(network: Network, budget: Budget) -> Proof:
    """Return what the time allows to be proved: nothing, and at once, unless the mesh is tiny."""
    if (
        len(network.names) > _MOST_NODES
        or network.scenario.objective == "spread"
        or not _is_well_scaled(network)
    ):
        return Proof()
    enough = math.inf if None in network.radios else sum(len(radios or ()) for radios in network.radios) // 2
    spare = int(min(_SPARE_CHANNELS, max(1, enough)))
    finder = PathFinder(network, channel_pool(network, spare))
    paths = _all_paths(finder)
    if paths is None or len(network.arcs) * len(finder.pool) > _MOST_HOPS:
        return Proof()
    prover = _Prover(finder, paths, budget)
    prover.run()
    proof = prover.proof
    if network.scenario.channels is None and spare < enough:
        # More channels than the model knows might do better, unless it served everything on no more.
        settled = 0 < proof.channel_floor <= spare + 1 and network.scenario.objective == "channels"
        return Proof(min(proof.channel_floor, spare + 1), math.inf, proof.solution, proof.optimal and settled)
    return proof


def _is_well_scaled(network: Network) -> bool:
    """A branch-and-bound proof is only as good as its arithmetic, so extreme rates get none."""
    rates = [demand.mbps for demand in network.scenario.demands if demand.mbps]
    for arc in network.arcs.values():
        rates += filter(None, (arc.mbps, *(arc.bands or {}).values(), *(arc.rates or {}).values()))
    return all(_LEAST_MBPS <= mbps <= _MOST_MBPS for mbps in rates)


def _all_paths(finder: PathFinder) -> dict[int, list[Path]] | None:
    """Return every usable path of every demand; None if there are too many."""
    paths, left = {}, _MOST_PATHS
    for demand, spec in enumerate(finder.network.scenario.demands):
        found = finder.every_path(demand, left) if spec.mbps else []
        if found is None:
            return None
        paths[demand] = found
        if (left := left - len(found)) < 0:
            return None
    return paths


class _Prover:
    def __init__(self, finder: PathFinder, paths: dict[int, list[Path]], budget: Budget) -> None:
        self.network = network = finder.network
        self.budget, self.proof = budget, Proof()
        self.program = Program("SCIP", "misc/catchctrlc = FALSE\nseparating/maxroundsroot = 3\n")
        nodes = range(len(network.names))
        self.model = PathModel(self.program, finder, Solution((), (frozenset(),) * len(nodes)), nodes, None)
        self.model.add_demands(paths)
        self._order_alike_channels(finder)
        if network.scenario.keep_connected:
            self._join({node: node for node in nodes})

    def run(self) -> None:
        """Optimise each level of the ranking in turn, and hold it while the next is optimised."""
        demands, proof = self.network.scenario.demands, self.proof
        asked = sum(demand.mbps for demand in demands)
        most, solved = self._maximise(self._rates(range(len(demands))))
        proof.served_ceiling = min(asked, most * (1 + _TOLERANCE))
        serves_all = most >= asked - _TOLERANCE
        if self.network.utility.fair and not serves_all:
            proof.solution = None  # It serves the most, which is not the fairest.
        elif solved and self._hold_served(serves_all):
            self._minimise_cost(serves_all)

    def _minimise_cost(self, serves_all: bool) -> None:
        model, proof = self.model, self.proof
        headroom = self.network.scenario.objective == "headroom"
        model.spare.SetUb(self.network.scenario.airtime_limit if headroom else 0)
        thrift = [(model.spare, 1.0)] if headroom else [(used, -1.0) for used in model.used.values()]
        most, proof.optimal = self._maximise(thrift)
        if serves_all and not headroom and math.isfinite(most):
            proof.channel_floor = max(0, math.ceil(-most - 1e-4))
        if proof.optimal:
            model.require(thrift, least=most - _ROUNDING)
            self._shorten_routes()

    def _shorten_routes(self) -> None:
        """Use the time left on least airtime, the ranking's last level."""
        proved = self.proof.solution
        loads = self.model.loads
        self._maximise(
            (load, -1 / capacity(self.network, hop) if hop[2] else -_CABLE_COST)
            for hop, load in loads.items()
        )
        if proved and self.proof.solution:
            self.proof.solution = min(self.proof.solution, proved, key=partial(rank, self.network))

    def _hold_served(self, serves_all: bool) -> bool:
        demands = self.network.scenario.demands
        levels: dict[int, list[int]] = defaultdict(list)
        for number, demand in enumerate(demands):
            levels[number if serves_all else demand.priority].append(number)
        for level in sorted(levels, reverse=True):
            rates = self._rates(levels[level])
            if serves_all:
                most = demands[level].mbps
            elif len(levels) == 1:
                most = self.proof.served_ceiling / (1 + _TOLERANCE)
            else:
                most, solved = self._maximise(rates)
                if not solved:
                    return False
            self.model.require(rates, least=most if serves_all else most - _ROUNDING)
        return True

    def _rates(self, demands: Iterable[int]) -> list[tuple[Variable, float]]:
        return [(rate, 1) for demand in demands for rate in self.model.served[demand]]

    def _maximise(self, terms: Terms) -> tuple[float, bool]:
        """Return an upper bound, and whether the proof's solution reaches it."""
        self.program.maximise(terms)
        bound = math.inf
        while self.program.solve(self.budget, gap=1e-8):
            bound = min(bound, self.program.objective.BestBound())
            found = self.model.solution()
            if is_connected(self.network, found.tuned):
                solved = self.program.optimal
                if solved or self._beats_the_last(found):
                    solved &= self._keep(found)
                return bound, solved
            islands = components_of(self.network, found.tuned)
            self._join({node: islands.of(node) for node in range(len(found.tuned))})
        return bound, False

    def _beats_the_last(self, found: Solution) -> bool:
        return self.proof.solution is None or rank(self.network, found) < rank(
            self.network, self.proof.solution
        )

    def _keep(self, found: Solution) -> bool:
        """Take a solution. Say whether it serves what the solver claimed, once its tolerances are gone."""
        flows = tuple(fit_rates(self.network, found.flows))
        self.proof.solution = Solution(
            flows, tuple(needed_channels(self.network, Solution(flows, found.tuned)))
        )
        claimed = sum(rate.solution_value() for rate in self.model.paths.values())
        return sum(flow.mbps for flow in flows) >= claimed - NEGLIGIBLE_MBPS

    def _join(self, island_of: dict[int, int]) -> None:
        """Require a working link out of each island that has any link out."""
        exits: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for a, b in self.network.arcs:
            if island_of[a] != island_of[b]:
                exits[island_of[a]].append((a, b))
        for links in exits.values():
            self.model.join_any(links)

    def _order_alike_channels(self, finder: PathFinder) -> None:
        """Use the first of interchangeable channels first, so that their permutations are not searched."""
        network = self.network
        if network.scenario.min_spacing_mhz:
            return
        alike: dict[object, list[Variable]] = defaultdict(list)
        for channel, used in self.model.used.items():
            radios = tuple(channel in radio for each in network.radios for radio in each or () if radio)
            links = tuple(
                (arc.capacity(channel), network.foreign_airtime(*pair, channel))
                for pair, arc in network.arcs.items()
            )
            alike[radios, links, network.channel_kinds.get(channel)].append(used)
        for group in alike.values():
            for first, second in pairwise(group):
                self.model.require([(first, 1), (second, -1)], least=0)
