"""A solution in the kernel's terms, and the way to and from a `Solution`."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.lp.sharing import share_rates
from meshloom_controller.planning.model.radios import busy_channels
from meshloom_controller.planning.model.solution import PathFlow, Solution
from meshloom_controller.planning.solvers.anneal.kernel import layout
from meshloom_controller.planning.solvers.anneal.kernel.layout import CABLE, NONE, Table
from meshloom_controller.planning.solvers.anneal.problem import SearchProblem
from meshloom_controller.planning.solvers.backbone import backbone


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot:
    problem: SearchProblem
    flows: Table
    hops: Table
    tuned: Table
    value: float = 0.0
    """By the priced search's objective, where a run of it found this."""

    @classmethod
    def of(cls, problem: SearchProblem, solution: Solution) -> Self:
        """Flows on channels that the search does not work with are left out."""
        known = [flow for flow in solution.flows if all(channel in problem.bit for channel in flow.channels)]
        flows = np.zeros(len(known), layout.FLOW)
        hops = np.zeros((len(known), problem.most_hops), layout.HOP)
        for number, flow in enumerate(known):
            flows[number] = (flow.mbps, 0, flow.demand, len(flow.channels), NONE, True, 0, 0)
            for step, (link, channel) in enumerate(zip(pairwise(flow.nodes), flow.channels, strict=True)):
                hops[number, step] = (problem.arc_number[link], problem.bit[channel], NONE, NONE)
        tuned = np.array([problem.mask(channels) | CABLE for channels in solution.tuned], np.int64)
        return cls(problem, flows, hops, tuned)

    def at_rates(self, rates: Table) -> Self:
        """Change the rates. Drop the flows left with nothing, or with a trickle that completes nothing."""
        flows = self.flows.copy()
        flows["mbps"] = rates
        demands = self.problem.mesh.demands[flows["demand"]]
        short = (
            np.bincount(flows["demand"], rates)[flows["demand"]] < demands["mbps"] - self.problem.tolerance
        )
        kept = rates > short * demands["sliver"] / 10
        return replace(self, flows=flows[kept], hops=self.hops[kept])

    def served(self) -> Table:
        """Return what each priority gets, highest first."""
        demands = len(self.problem.mesh.demands)
        return self.problem.by_level(np.bincount(self.flows["demand"], self.flows["mbps"], demands))

    def with_shared_rates(self, pinned_level: int, limit: float, budget: Budget) -> Self:
        """Solve the rates exactly, but for those of the priorities above a level."""
        problem, routes = self.problem, self.routes()
        pinned = problem.mesh.demands["level"] < pinned_level
        fixed, free = ([flow for flow in routes if pinned[flow.demand] == side] for side in (True, False))
        flows = share_rates(problem.network, free, budget, fixed=fixed, limit=limit)
        return replace(self.of(problem, Solution((*fixed, *flows), ())), tuned=self.tuned)

    def airtime(self) -> Table:
        """Return the airtime in use on each channel, summed over all links."""
        mesh = self.problem.mesh
        flow, step = np.nonzero(np.arange(self.hops.shape[1]) < self.flows["hops"][:, None])
        hops = self.hops[flow, step]
        shares = mesh.arcs["share"][hops["arc"], mesh.channels["band"][hops["channel"]]]
        return np.bincount(
            hops["channel"], shares * self.flows["mbps"][flow] * (hops["channel"] > 0), len(mesh.channels)
        )

    def routes(self) -> tuple[PathFlow, ...]:
        problem, flows = self.problem, []
        columns = (
            self.flows["demand"],
            self.flows["mbps"],
            self.flows["hops"],
            self.hops["arc"],
            self.hops["channel"],
        )
        for demand, mbps, hops, arcs, bits in zip(*(column.tolist() for column in columns), strict=True):
            nodes = (problem.links[arcs[0]][0], *(problem.links[arc][1] for arc in arcs[:hops]))
            flows.append(PathFlow(demand, mbps, nodes, tuple(problem.channels[bit] for bit in bits[:hops])))
        return tuple(flows)

    def solution(self) -> Solution:
        network, flows = self.problem.network, self.routes()
        tuned = tuple(busy_channels(network, flows))
        if network.scenario.keep_connected:
            # The kernel never lets go of a channel that it need not. This keeps only those that join islands.
            masks = self.tuned.tolist()
            sets = {mask: self.problem.unmask(mask) for mask in set(masks)}
            tuned = backbone(network, held=tuned, running=[sets[mask] for mask in masks])
        return Solution(flows, tuned)
