"""A plan's channels as a shell script of UCI settings, for OpenWrt routers that run no agent."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from shlex import quote

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.channels import band_of, number_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Node, Radio, Scenario

_BANDS = {"2.4": "2g", "5": "5g", "6": "6g"}
_PREAMBLE = """\
#!/bin/sh
# Channels planned by Meshloom. This saves them; `wifi reload` or a reboot applies them.
set -e

# Stop before any change if a radio is absent or on another band: it would not come up again.
expect() {
\t[ "$(uci -q get "wireless.$1")" = wifi-device ] || { echo "no radio $1" >&2; exit 1; }
\tband=$(uci -q get "wireless.$1.band" || echo "$2")
\t[ "$band" = "$2" ] || { echo "$1 is on band $band, and the plan needs $2" >&2; exit 1; }
}
"""


@dataclass(frozen=True, slots=True)
class _Setting:
    device: str
    band: str
    channel: int
    width_mhz: int


def uci_script(scenario: Scenario, plan: Plan, devices: Mapping[str, str], only: str | None = None) -> str:
    """Return the script for one node, or one for all that picks its part by its argument or host name."""
    nodes, network = {node.id: node for node in scenario.nodes}, Network(scenario, plan.widths_mhz)
    if only is not None and only not in nodes:
        raise InputError(f"--node: the scenario has no node {only!r}")
    _require_sections(scenario.nodes if only is None else [nodes[only]], devices)
    if only is not None:
        return "\n".join([_PREAMBLE, *_commands(_settings(network, nodes[only], plan, devices)), ""])
    lines = [_PREAMBLE, 'node=${1:-$(uci get "system.@system[0].hostname")}', 'case "$node" in']
    for node in scenario.nodes:
        commands = _commands(_settings(network, node, plan, devices))
        # The opening bracket keeps a node named "esac" from ending the statement.
        lines += [f"({quote(node.id)})", *(f"\t{command}" for command in commands), "\t;;"]
    lines += ["(*)", "\tprintf 'the plan has no node %s\\n' \"$node\" >&2", "\texit 1", "\t;;", "esac", ""]
    return "\n".join(lines)


def _commands(settings: list[_Setting]) -> list[str]:
    if not settings:
        return ["# The plan needs no radio here."]
    lines = [f"expect {each.device} {each.band}" for each in settings]
    for each in settings:
        # The width is always set, since a radio that stayed wider than planned would cover other channels.
        mode = "HE" if each.band == "6g" else "VHT" if each.width_mhz == 80 else "HT"
        lines.append(f"uci set wireless.{each.device}.channel='{each.channel}'")
        lines.append(f"uci set wireless.{each.device}.htmode='{mode}{each.width_mhz}'")
    return [*lines, "uci commit wireless"]


def _settings(network: Network, node: Node, plan: Plan, devices: Mapping[str, str]) -> list[_Setting]:
    settings = []
    for index, channel in enumerate(plan.radios.get(node.id, ())):
        if channel is None:
            continue
        radio = node.radios[index] if isinstance(node.radios, tuple) else Radio()
        band = band_of(channel)
        if band is None or not (network.stated.channels or radio.channels):
            raise InputError(
                f"node {node.id!r}: {channel} is no Wi-Fi channel; list real ones in the scenario"
            )
        number, width = number_of(channel) or channel, network.width_at(network.index[node.id], channel)
        settings.append(
            _Setting(_device(radio.name or f"radio{index}", devices), _BANDS[band], number, width)
        )
    if len({each.device for each in settings}) < len(settings):
        raise InputError(f"node {node.id!r}: two radios have the same wifi-device section; see --device")
    return settings


def _device(radio: str, devices: Mapping[str, str]) -> str:
    device = devices.get(radio, radio)
    if not re.fullmatch(r"\w+", device, re.ASCII):
        raise InputError(f"--device: {device!r} is no UCI section name")
    return device


def _require_sections(nodes: Iterable[Node], devices: Mapping[str, str]) -> None:
    """An interface's name does not tell its radio, and a wrong guess would retune an access point."""
    guesses = {
        radio.name: f"radio{index}"
        for node in nodes
        for index, radio in enumerate(node.radios if isinstance(node.radios, tuple) else ())
        if radio.name and radio.name not in devices and not re.fullmatch(r"(?:radio|wifi)[0-9]+", radio.name)
    }
    if guesses:
        options = [f"--device {quote(f'{name}={section}')}" for name, section in guesses.items()]
        raise InputError(f"say which wifi-device section each radio is, as in: {' '.join(options[:8])}")
