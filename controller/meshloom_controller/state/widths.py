"""What the radios report of widths, power limits and indoor channels, added to a live scenario."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from meshloom_controller.state.links import Ends, ends_of
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.nodes import PortState, plannable_width
from meshloom_controller.state.options import RadioOptions, has_other_width, legal_channels
from meshloom_controller.state.records import Wiring
from meshloom_controller.text import listed
from meshloom_schemas.base import Width
from meshloom_schemas.channels import centre_of, channel_of, channels_in, mhz_of
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.scenario import Link, Radio, Scenario
from meshloom_schemas.wire import Block

Channels = tuple[int, ...]


def with_widths(
    mesh: Mesh, scenario: Scenario, wiring: Wiring, radios: Mapping[str, Sequence[RadioOptions]], now: float
) -> tuple[Scenario, Wiring]:
    """Complete a scenario that was built as if all channels were 20 MHz wide and equally strong."""
    config = mesh.config
    options = {each.mac: each for own in radios.values() for each in own}
    states = {each.mac: mesh.nodes[name].ports[each.mac] for name, own in radios.items() for each in own}
    resizable = [mac for mac, each in options.items() if _is_resizable(states[mac], each, config)]
    wiring = wiring.model_copy(update={"resizable": tuple(resizable)})
    pins = {each.channels[0] for each in options.values() if len(each.channels) == 1}
    limits = {mac: _limits(states[mac], each, pins, config, now) for mac, each in options.items()}
    widest = max((width for width, _ in limits.values()), default=20)
    indoor = {channel_of(mhz) or 0 for state in states.values() for mhz in state.port.indoor_frequencies}
    if widest == 20 and not indoor and not any(state.power_offsets_db for state in states.values()):
        return scenario, wiring

    # A pinned radio names only its primary, and the scenario must allow the rest of its block.
    reach = {
        mac: channels_in(each.channels[0], limits[mac][0]) if len(each.channels) == 1 else each.channels
        for mac, each in options.items()
    }
    channels = tuple(sorted(set().union(*reach.values())))
    indoor.intersection_update(channels)
    nodes = []
    for node in scenario.nodes:
        macs = [each.mac for each in radios[node.id]]
        fields: dict[str, Any] = {
            "power_offsets_db": _power_offsets([(states[mac], reach[mac]) for mac in macs]),
            # Its agent offers no indoor channel, but may have a radio that cannot leave one.
            "outdoors": (
                mesh.nodes[node.id].report.outdoors and all(indoor.isdisjoint(reach[m]) for m in macs)
            )
            or None,
        }
        if widest > 20:
            fields["radios"] = tuple(_radio(options[mac], channels, limits[mac][1]) for mac in macs)
        nodes.append(node.model_copy(update=fields))
    linked = {frozenset((link.source, link.target)) for link in scenario.links}
    heard = mesh.links.signals.between(radios)
    fields = {
        "channels": channels,
        "widths_mhz": tuple(sorted({each for each in config.planning.widths_mhz if each <= widest})),
        "indoor_channels": tuple(sorted(indoor)) if indoor or any(node.outdoors for node in nodes) else None,
        "nodes": tuple(nodes),
        "links": tuple(_with_margin(link, mesh.links.signals.margins_db) for link in scenario.links),
        "signals": scenario.signals
        or tuple(each for each in heard if frozenset((each.source, each.target)) in linked)
        or None,
    }
    return scenario.model_copy(update=fields), wiring


def found_widths(mesh: Mesh) -> dict[int, Width]:
    """Return each wide channel's width as it runs. A link has two ends, so the second widest radio counts."""
    widths: dict[int, list[int]] = defaultdict(list)
    for node in mesh.nodes.values():
        for state in node.radios() if node.online else ():
            widths[channel_of(state.base_mhz or 0) or 0].append(
                plannable_width(state.base_mhz, state.base_width_mhz)
            )
    found = {channel: sorted(each)[-2:][0] for channel, each in widths.items()}
    return {channel: 80 if width == 80 else 40 for channel, width in found.items() if width > 20}


def width_warnings(mesh: Mesh) -> Iterator[str]:
    config, labels = mesh.config, mesh.labels()
    held, narrowed = [], []
    for name, node in sorted(mesh.nodes.items()):
        for state in node.radios() if node.online else ():
            radio = f"{state.port.name} of {labels.get(name, name)}"
            if state.port.widths_mhz and has_other_width(state, config):
                held.append(f"{radio} ({state.base_width_mhz} MHz)")
            elif config.planning.channels and max(config.planning.widths_mhz) > 20 and state.port.blocks:
                legal = legal_channels(state, config)
                if legal and _widths_of(legal, state.port.blocks, config.planning.widths_mhz, legal)[0] == 20:
                    narrowed.append(radio)
    if held:
        yield (
            f"no channel is planned for {listed(held)}, since a retune would cost a width that plans lack: "
            "set a smaller width on the router to have it planned"
        )
    if narrowed:
        yield (
            f"planning.channels holds no whole wide block for {listed(narrowed)}, so it is held to 20 MHz: "
            "list every channel of a block, as in 36, 40, 44 and 48, or set widths_mhz = [20]"
        )


def _is_resizable(state: PortState, options: RadioOptions, config: ControllerConfig) -> bool:
    return bool(state.port.widths_mhz) and not (options.stays and has_other_width(state, config))


def _limits(
    state: PortState, options: RadioOptions, pins: set[int], config: ControllerConfig, now: float
) -> tuple[int, dict[str, Any]]:
    """Return the widest that a radio can be, and the fields of its `Radio` that say so."""
    port, planning, first = state.port, config.planning, options.channels[0]
    if options.stays or (not port.widths_mhz and options.channels == (channel_of(state.base_mhz or 0),)):
        present = plannable_width(state.base_mhz, state.base_width_mhz)
        blocks = (
            (width, set(channels_in(first, width))) for width in planning.widths_mhz if width <= present
        )
        width = max(
            width
            for width, block in blocks
            if width == 20 or (block & pins == {first} and block <= set(planning.channels or block))
        )
        return width, {"width_mhz": width}
    cap, until = state.width_cap
    widths = tuple(each for each in planning.widths_mhz if now >= until or each <= cap)
    within = legal_channels(state, config) if len(options.channels) == 1 else options.channels
    widest, by_channel = _widths_of(options.channels, port.blocks, widths, within)
    return widest, {"max_width_mhz": by_channel or widest}


@lru_cache(maxsize=256)
def _widths_of(
    channels: Channels, blocks: tuple[Block, ...], widths: tuple[int, ...], within: Channels
) -> tuple[int, dict[int, int] | None]:
    """Return a radio's greatest width and, if some channels allow it less than that, each one's."""
    whole = [(c, w) for c in channels for w in sorted(widths) if {*(channels_in(c, w) or (0,))} <= {*within}]
    offered = [(c, w) for c, w in whole if w == 20 or Block(centre_of(mhz_of(c) or 0, w) or 0, w) in blocks]
    widest = max((width for _, width in offered), default=20)
    is_regular = offered == [(channel, width) for channel, width in whole if width <= widest]
    return widest, None if is_regular else dict(offered)


def _with_margin(link: Link, margins_db: Mapping[Ends, float]) -> Link:
    margin = None if link.wired else margins_db.get(ends_of(link.source, link.target))
    return link if margin is None else link.model_copy(update={"margin_db": margin})


def _radio(options: RadioOptions, channels: Channels, widths: Mapping[str, Any]) -> Radio:
    return Radio(
        name=options.name, channels=None if options.channels == channels else options.channels, **widths
    )


def _power_offsets(radios: Sequence[tuple[PortState, Channels]]) -> dict[int, float] | None:
    """A node's radios seldom differ. Where they do, the weakest counts."""
    offsets: dict[int, float] = {}
    for state, channels in radios:
        for channel in channels if state.power_offsets_db else ():
            if db := state.power_offsets_db.get(mhz_of(channel) or 0):
                offsets[channel] = min(db, offsets.get(channel, 0.0))
    return offsets or None
