"""Operators' commands, checked against the mesh and turned into lasting intent."""

from meshloom_controller.commands import AddDemand, Drain, Pause, PinRadio, Refused, RemoveDemand
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.options import legal_channels, pinned_radio
from meshloom_controller.state.records import Intent, Pin

MAX_OPERATOR_DEMANDS = 10_000

Wish = AddDemand | RemoveDemand | PinRadio | Drain | Pause


def amend(intent: Intent, wish: Wish, mesh: Mesh) -> tuple[Intent, str]:
    """Return the new intent and a line for the log, or raise Refused."""
    match wish:
        case AddDemand(demand):
            require_known(mesh, demand.source)
            require_known(mesh, demand.target)
            others = tuple(each for each in intent.demands if each.id != demand.id)
            if len(others) >= MAX_OPERATOR_DEMANDS:
                raise Refused(f"there are {MAX_OPERATOR_DEMANDS} operator demands already")
            return intent.model_copy(update={"demands": (*others, demand)}), f"demand {demand.id} set"
        case RemoveDemand(name):
            others = tuple(each for each in intent.demands if each.id != name)
            if len(others) == len(intent.demands):
                raise Refused(_why_not_removable(name, mesh))
            return intent.model_copy(update={"demands": others}), f"demand {name} removed"
        case PinRadio():
            return _pin(intent, wish, mesh)
        case Drain(node, drained):
            if node not in intent.drained:
                require_known(mesh, node)
            nodes = {*intent.drained, node} if drained else set(intent.drained) - {node}
            text = f"node {node} {'drained' if drained else 'back in service'}"
            return intent.model_copy(update={"drained": tuple(sorted(nodes))}), text
        case Pause(paused):
            return intent.model_copy(update={"paused": paused}), "paused" if paused else "resumed"


def require_known(mesh: Mesh, node: str) -> None:
    if node not in mesh.claims.by_node and node not in mesh.config.nodes:
        hint = next(
            (f"; give its id, {name!r}" for name, label in mesh.labels().items() if label == node), ""
        )
        raise Refused(f"unknown node {node!r}{hint}")


def _why_not_removable(name: str, mesh: Mesh) -> str:
    if any(demand.id == name for demand in mesh.config.demands):
        return f"demand {name!r} is in the config file: remove it there and reload"
    if "->" in name:
        return f"demand {name!r} is declared or measured by its source's agent, and ends there"
    return f"unknown demand {name!r}"


def _pin(intent: Intent, wish: PinRadio, mesh: Mesh) -> tuple[Intent, str]:
    named = (wish.radio, wish.radio.lower())
    others = tuple(
        pin for pin in intent.pins if pin.node != wish.node or {pin.radio, pin.mac}.isdisjoint(named)
    )
    if wish.channel is None:
        if len(others) == len(intent.pins):
            raise Refused(f"radio {wish.radio!r} of node {wish.node!r} is not pinned")
        return intent.model_copy(update={"pins": others}), f"radio {wish.node} {wish.radio} unpinned"
    require_known(mesh, wish.node)
    radios = mesh.nodes[wish.node].radios() if wish.node in mesh.nodes else []
    radio = next((each for each in radios if each.port.name in named or each.port.mac in named), None)
    if radio is None:
        names = ", ".join(each.port.name for each in radios) or "none"
        raise Refused(f"node {wish.node!r} has no radio {wish.radio!r}; it has reported: {names}")
    legal = legal_channels(radio, mesh.config)
    if wish.channel not in legal:
        allowed = ", ".join(map(str, legal)) or "none"
        raise Refused(f"radio {wish.radio!r} may not use channel {wish.channel}; it may use: {allowed}")
    pin = Pin(node=wish.node, mac=radio.port.mac, radio=radio.port.name, channel=wish.channel)
    pins = (*(each for each in others if pinned_radio(mesh, each) is not radio), pin)
    return intent.model_copy(update={"pins": pins}), f"radio {pin.node} {pin.radio} pinned to {pin.channel}"
