"""Gauges of the controller itself, and counts of the nodes and links that it knows."""

from collections import Counter
from typing import get_args, get_type_hints

from meshloom_controller.service.metrics.gauges.registry import Rows, Snapshot, mesh_gauge
from meshloom_controller.state.view import (
    LinkView,
    Mode,
    Phase,
    WarningKind,
)


@mesh_gauge("1 for the mode that the controller is in, 0 for the others.", "mode")
def mode(now: Snapshot) -> Rows:
    return ((each, each == now.view.mode) for each in get_args(Mode))


@mesh_gauge("1 for the present step of the rollout, 0 for the others.", "phase")
def rollout_phase(now: Snapshot) -> Rows:
    return ((each, each == now.view.phase) for each in get_args(Phase))


@mesh_gauge("1 while the planner runs.")
def solving(now: Snapshot) -> bool:
    return now.view.solving


@mesh_gauge("1 while connected to the MQTT broker.")
def broker_connected(now: Snapshot) -> bool:
    return now.broker_connected


@mesh_gauge("0 while writes to the store fail. Nothing is sent to routers then.")
def store_writable(now: Snapshot) -> bool:
    return now.store_writable


@mesh_gauge("Things that the operator asked for and does not get. `meshloom status` names each.", "kind")
def warnings(now: Snapshot) -> Rows:
    counts = Counter(warning.kind for warning in now.view.warnings)
    return ((kind, counts[kind]) for kind in get_args(WarningKind))


@mesh_gauge("Nodes that the controller remembers, online or not.")
def agents_known(now: Snapshot) -> int:
    return len(now.view.nodes)


@mesh_gauge("Agents whose reports are fresh.")
def agents_online(now: Snapshot) -> int:
    return sum(node.online for node in now.view.nodes)


@mesh_gauge("Agents that run their part of the current plan.")
def agents_in_sync(now: Snapshot) -> int:
    return sum(node.in_sync for node in now.view.nodes)


@mesh_gauge("Links that both ends have confirmed. A remembered link's ends share no channel now.", "state")
def links(now: Snapshot) -> Rows:
    counts = Counter(link.state for link in now.view.links)
    return ((state, counts[state]) for state in get_args(get_type_hints(LinkView)["state"]))
