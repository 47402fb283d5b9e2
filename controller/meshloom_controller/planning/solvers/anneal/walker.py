"""One thread's annealing run. Python sets the temperature and watches the clock between short bursts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.solvers.anneal.entry_points import kernel
from meshloom_controller.planning.solvers.anneal.kernel.layout import CABLE, Table, empty_state
from meshloom_controller.planning.solvers.anneal.problem import SearchProblem
from meshloom_controller.planning.solvers.anneal.snapshot import Snapshot

_HOT, _COLD = 0.65, 0.02
"""Temperatures, in typical demands or in units of worth."""
_AIRTIME_PRICE, _RADIO_PRICE = 0.008, 0.008
"""In typical demands: for one such demand on a typical hop, and for one radio."""
_POLISH_PRICE = 2.0
_MOVES_FOR_FULL_HEAT = 60
"""For each demand. A shorter run starts cooler, since it could not mend what the heat undoes."""
_BURST_SECONDS = 0.02
_POST_SECONDS = 0.5

# The priced search, in units of worth.
SPREAD_PRICE = 0.08
"""For the square of each loaded link's load, as a share of the limit, under the `spread` objective."""
_LOAD_PRICE = 0.01
_OVERLOAD_PRICE, _KNEE = 10.0, 0.9
"""Chosen so that a lone flow settles where its link's air is just full."""
_FLOW_PRICE = 0.03
_RETUNE_PRICE, _MOVE_PRICE = 0.25, 0.15
"""In a repair: for each radio and each route that changes."""
_REPAIR_HEAT = 0.3


@dataclass(frozen=True, slots=True)
class Trial:
    """What one run starts from, what it may use, and what it aims for."""

    start: Snapshot
    allowed: int
    """A mask of channels."""
    limit: float
    """On airtime."""
    levels: range
    """The priorities at stake. Higher ones may lose nothing, and lower ones wait."""
    goal: Table | None
    """The run ends once it serves this much at each priority."""
    heir: int = 0
    """The channel that nodes try in place of a closed one."""
    pinned_level: int = 0
    """In the priced search, higher priorities keep their flows as they are."""
    around: Sequence[int] = ()
    """If any, the run is a repair: it moves only around these demands, and pays for each change."""


def _temperature(progress: float, moves_per_demand: float) -> float:
    hot = max(_COLD, _HOT * min(1.0, moves_per_demand / _MOVES_FOR_FULL_HEAT))
    return hot * math.pow(_COLD / hot, progress)


class Walker:
    def __init__(self, problem: SearchProblem, flows: int, chance: np.random.Generator) -> None:
        """`flows` is the number of flows in the start."""
        mesh = problem.mesh
        self._problem = problem
        self._state = empty_state(
            len(mesh.nodes),
            len(mesh.arcs),
            len(mesh.channels),
            len(mesh.edges),
            len(mesh.demands),
            problem.levels,
            8 * len(mesh.demands) + 2 * flows + 512,
            problem.most_hops,
        )
        self._state.routers["open"] = mesh.nodes["able"] | CABLE
        self._state.cells["ceiling"][0] = 1.0
        self._state.run["random"] = chance.integers(2**63)
        self.posted: Snapshot | None = None
        """A recent best of the present run, for another thread to read."""

    def run(self, trial: Trial, moves: int, budget: Budget, done: Event) -> Snapshot | None:
        """Anneal for a number of moves, or for the whole budget if they would take much of it.

        Returns the best solution met, or None if the trial's channels cannot keep the mesh connected.
        """
        self.posted = None
        if not self._load(trial):
            return None
        mesh, state, anneal = self._problem.mesh, self._state, kernel().anneal
        priced, level = bool(mesh.rules["priced"]), mesh.demands["level"]
        at_stake = (mesh.demands["mbps"] > 0) & (level >= trial.pinned_level) & (level < trial.levels.stop)
        demands = np.array([d for d in trial.around or range(len(level)) if at_stake[d]], np.int64)
        scale = self._price_change(trial, len(demands)) if priced else mesh.rules["unit_mbps"]
        began = posted = now = budget.clock()
        available = budget.deadline - began
        made, burst, temperature = 0, 4, _COLD
        while len(demands) and now < budget.deadline and not done.is_set():
            if self._has_reached(trial):
                done.set()
                break
            made += anneal(
                mesh, state, demands, burst, temperature * scale, trial.goal is not None and not priced
            )
            now = budget.clock()
            pace = max(now - began, 1e-9) / made
            length = available / pace if moves * pace > 0.4 * available else moves
            if made >= length:
                break
            temperature = _temperature(made / length, length / len(demands))
            burst = math.ceil(min(2 * burst, length / 50, _BURST_SECONDS / pace))
            if now - posted > _POST_SECONDS and not priced:
                self.posted, posted = self._best(), now
        return self._best()

    def _has_reached(self, trial: Trial) -> bool:
        state = self._state
        if trial.goal is None or self._problem.network.priced:
            return False
        return not state.run["short"] or self._problem.reaches(state.saved_served, trial.goal)

    def _load(self, trial: Trial) -> bool:
        state, start = self._state, trial.start
        run, count = state.run, len(start.flows)
        state.saved_flows[:count], state.saved_hops[:count] = start.flows, start.hops
        state.saved_tuned[:] = start.tuned
        run["saved_flows"], run["allowed"], run["limit"] = count, trial.allowed | CABLE, trial.limit
        run["first_level"], run["end_level"] = trial.levels.start, trial.levels.stop
        run["airtime_price"] = _AIRTIME_PRICE if trial.levels else _POLISH_PRICE
        run["radio_price"] = _RADIO_PRICE * self._problem.mesh.rules["unit_mbps"]
        if self._problem.network.priced:
            self._set_prices(trial)
        state.cells["ceiling"][1:] = trial.limit - self._problem.foreign[1:]
        return kernel().restore(self._problem.mesh, state, trial.heir)

    def _set_prices(self, trial: Trial) -> None:
        run, rules = self._state.run, self._problem.mesh.rules
        spread = self._problem.network.scenario.objective == "spread"
        run["pinned_level"], run["per_limit"] = trial.pinned_level, 1 / trial.limit
        run["load_price"] = SPREAD_PRICE if spread else _LOAD_PRICE
        run["overload_price"], run["knee"], run["flow_price"] = _OVERLOAD_PRICE, _KNEE, 0.0
        run["airtime_price"] = (1e-4 if spread else _AIRTIME_PRICE) / rules["unit_mbps"]
        run["radio_price"] = 0.0 if spread else _RADIO_PRICE

    def _price_change(self, trial: Trial, demands: int) -> float:
        """Set the prices that depend on the start, now that it is loaded. Return the unit of temperature."""
        state, run = self._state, self._state.run
        # Where all is served and the air is nearly idle, all differences are small.
        scale = 1.0 if trial.levels else min(1.0, 3 * float(run["penalty"]) / max(1, demands) + 1e-9)
        prices = {"flow_price": _FLOW_PRICE * scale, "radio_price": run["radio_price"]}
        if trial.around:
            placed = state.flows[state.flows["placed"]]
            state.services["running_path"][placed["demand"]] = placed["path"]
            state.routers["running"] = trial.start.tuned
            prices, scale = {"flow_price": _MOVE_PRICE, "radio_price": _RETUNE_PRICE}, _REPAIR_HEAT
        for (name, price), count in zip(prices.items(), (run["flows"], run["radios"]), strict=True):
            run["saved_value"] -= (price - run[name]) * count
            run[name] = price
        return scale

    def _best(self) -> Snapshot:
        state, count = self._state, self._state.run["saved_flows"]
        flows, hops = state.saved_flows[:count].copy(), state.saved_hops[:count].copy()
        return Snapshot(self._problem, flows, hops, state.saved_tuned.copy(), float(state.run["saved_value"]))
