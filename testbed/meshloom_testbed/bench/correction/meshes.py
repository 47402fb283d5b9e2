"""Seeded meshes on which the air differs from what the routers report."""

from dataclasses import dataclass

import numpy as np

from meshloom_controller.planning.model.signals import estimate_signals
from meshloom_schemas.scenario import AirModel, Interference, Scenario, Signal
from meshloom_testbed.bench.delivery.meshes import Recipe, make_mesh
from meshloom_testbed.generator import lab
from meshloom_testbed.ns3.propagation import shadowing

SHADOWING_DB = 6.0
WEAKEST_LINK_DBM = (-89.5, -88.0)
"""Below the first, ns-3 may pass no frame. Shadowing takes no link below the second."""


@dataclass(frozen=True, slots=True)
class Mesh:
    reported: Scenario
    true: Scenario


def far_interference(seed: int, model: AirModel) -> Mesh:
    """Links reach 90 m and interfere to 180 m. Routers report only the nodes to which they have a link."""
    mesh = lab(16, 8, channels=(4, 9)[seed % 2], mbps=(2, 6), seed=seed)
    number, dbm = {node.id: place for place, node in enumerate(mesh.nodes)}, estimate_signals(mesh).dbm
    signals = tuple(
        Signal(source=a, target=b, dbm=round(float(dbm[number[a], number[b]])))
        for a, b in ((link.source, link.target) for link in mesh.links)
    )
    true = mesh.model_copy(update={"signals": signals})
    return Mesh(
        true.model_copy(update={"interference": Interference(hops=int(model == "shared")), "model": model}),
        true,
    )


def shadowed(seed: int, *, true_links: bool = False) -> Mesh:
    """Every level differs by a fixed random amount from the one on which reported signals and rates rest.

    No link is made too weak to work, since probes would find that before any traffic is planned on it.
    With `true_links`, only the levels between nodes that have no link differ.
    """
    mesh = make_mesh(Recipe(seed))
    number = {node.id: place for place, node in enumerate(mesh.true.nodes)}
    linked = {frozenset((link.source, link.target)) for link in mesh.true.links}
    offsets = shadowing(len(number), SHADOWING_DB, seed)

    def shifted(signal: Signal) -> Signal:
        is_link = {signal.source, signal.target} in linked
        offset = 0.0 if is_link and true_links else offsets[number[signal.source], number[signal.target]]
        least = np.clip(signal.dbm, *WEAKEST_LINK_DBM) if is_link else -np.inf
        dbm = max(signal.dbm + offset, least)
        return signal.model_copy(update={"dbm": round(float(dbm), 2)})

    signals = tuple(map(shifted, mesh.true.signals or ()))
    return Mesh(mesh.reported, mesh.true.model_copy(update={"signals": signals}))
