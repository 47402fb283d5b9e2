"""The rules of a scenario that span several of its fields."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from itertools import pairwise
from typing import TYPE_CHECKING

from meshloom_schemas.channels import channels_in, mhz_of

if TYPE_CHECKING:
    from meshloom_schemas.scenario import Demand, Interferer, Link, Scenario, Signal


def check_scenario(scenario: Scenario) -> None:
    """Raises ValueError, which names the field."""
    _refuse_repeats("nodes", "id", (node.id for node in scenario.nodes))
    _refuse_repeats("demands", "id", (demand.id for demand in scenario.demands))
    _refuse_repeats("links", "link", ((link.source, link.target) for link in scenario.links))
    _refuse_repeats("signals", "pair", ((each.source, each.target) for each in scenario.signals or ()))
    _refuse_repeats("channels", "channel", scenario.channels or ())
    if scenario.model == "exclusive" and (scenario.sharing == "fair" or scenario.objective == "spread"):
        raise ValueError("model: the exclusive model has neither sharing 'fair' nor objective 'spread'")
    _check_node_names(scenario)
    _check_links(scenario)
    _check_frequencies(scenario)
    _check_radios(scenario)


def _check_node_names(scenario: Scenario) -> None:
    known = {node.id for node in scenario.nodes}
    tables: dict[str, Iterable[Link | Signal | Interferer | Demand]] = {
        "links": scenario.links,
        "signals": scenario.signals or (),
        "interferers": scenario.interferers or (),
        "demands": scenario.demands,
    }
    for field, rows in tables.items():
        for index, row in enumerate(rows):
            for end, name in (("source", row.source), ("target", row.target)):
                if name not in known:
                    raise ValueError(f"{field}[{index}].{end}: unknown node {name!r}")
    for index, pair in enumerate(scenario.interference.heard or ()):
        for name in set(pair) - known:
            raise ValueError(f"interference.heard[{index}]: unknown node {name!r}")


def _check_links(scenario: Scenario) -> None:
    wired = {(link.source, link.target): bool(link.wired) for link in scenario.links}
    for index, link in enumerate(scenario.links):
        if wired.get((link.target, link.source), bool(link.wired)) != bool(link.wired):
            raise ValueError(f"links[{index}]: one direction is wired and the other is not")
    for index, demand in enumerate(scenario.demands):
        for number, path in enumerate(demand.paths or ()):
            for a, b in pairwise(path):
                if (a, b) not in wired and (b, a) not in wired:
                    raise ValueError(f"demands[{index}].paths[{number}]: no link joins {a!r} and {b!r}")


def _check_frequencies(scenario: Scenario) -> None:
    uses = {
        "bands and min_spacing_mhz": scenario.min_spacing_mhz or any(link.bands for link in scenario.links),
        "widths above 20 MHz": max(scenario.widths_mhz) > 20,
        "power offsets": scenario.power_offsets_db or any(node.power_offsets_db for node in scenario.nodes),
        "indoor channels": scenario.indoor_channels,
    }
    if not any(uses.values()):
        return
    if scenario.channels is None:
        raise ValueError(f"channels: {next(filter(uses.get, uses))} need a list of channels")
    for index, channel in enumerate(scenario.channels):
        if mhz_of(channel) is None:
            raise ValueError(f"channels[{index}]: {channel} is no Wi-Fi channel, so it has no band")
    if not any(
        scenario.has_block(each, width) for each in scenario.channels for width in scenario.widths_mhz
    ):
        raise ValueError(f"widths_mhz: channels holds no whole block of {min(scenario.widths_mhz)} MHz")


def _check_radios(scenario: Scenario) -> None:
    for index, node in enumerate(scenario.nodes):
        if node.outdoors and scenario.indoor_channels is None:
            raise ValueError(f"nodes[{index}].outdoors: list the indoor_channels of your country, or []")
        indoor = set(scenario.indoor_channels or ()) if node.outdoors else set()
        if indoor and indoor.issuperset(scenario.channels or ()):
            raise ValueError(f"nodes[{index}]: it is outdoors, and every channel is for indoors")
        for radio in node.radios if isinstance(node.radios, tuple) else ():
            channels = radio.channels or scenario.channels or ()
            covered = channels_in(channels[0], radio.width_mhz) if radio.width_mhz else ()
            if indoor and (indoor.issuperset(channels) or indoor.intersection(covered)):
                raise ValueError(f"nodes[{index}]: it is outdoors, and a radio is held to indoor channels")
            _check_block(scenario, f"nodes[{index}]", channels[0] if channels else 0, radio.width_mhz or 20)
    for primary, width in (scenario.blocks_mhz or {}).items():
        _check_block(scenario, "blocks_mhz", primary, width)


def _check_block(scenario: Scenario, field: str, primary: int, width: int) -> None:
    if width > 20 and not (width in scenario.widths_mhz and scenario.has_block(primary, width)):
        raise ValueError(f"{field}: channels and widths_mhz allow no {width} MHz block at {primary}")


def _refuse_repeats(field: str, noun: str, values: Iterable[Hashable]) -> None:
    first: dict[Hashable, int] = {}
    for index, value in enumerate(values):
        if first.setdefault(value, index) != index:
            raise ValueError(f"{field}[{index}]: repeated {noun} {value!r}, first at {field}[{first[value]}]")
