"""Chooses the back ends for a config."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from meshloom_agent.backends import PortReading, Radios
from meshloom_agent.config import Config
from meshloom_agent.forwarding.kernel import KernelForwarder
from meshloom_agent.radio.background import BackgroundReads
from meshloom_agent.radio.found import FoundChannels
from meshloom_agent.radio.linux import LinuxRadios
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_agent.traffic.kernel import KernelShaper


def forwarder_for(config: Config, shell: Shell) -> KernelForwarder:
    beside_babeld = config.settings.routing_daemon == "babeld"
    return KernelForwarder(shell, config.port_names, config.run_dir, config.mtu, beside_babeld=beside_babeld)


def shaper_for(config: Config, shell: Shell) -> KernelShaper:
    return KernelShaper(shell, config.port_names, config.mtu, enabled=config.shaping)


def linux_radios_for(config: Config, shell: Shell) -> LinuxRadios:
    found = FoundChannels(config.run_dir, read_only=isinstance(shell, DryRunShell))
    return LinuxRadios(shell, config.interfaces, found, outdoors=config.settings.outdoors)


def radios_for(config: Config, shell: Shell) -> Radios:
    is_dry = isinstance(shell, DryRunShell)
    if config.medium:
        # The zipapp has no bytecode for this, which routers never need.
        from meshloom_agent.radio.emulated import EmulatedRadios

        emulated = EmulatedRadios(config.medium, config.port_names)
        return _DryRunRadios(emulated) if is_dry else emulated
    radios = linux_radios_for(config, shell)
    return _DryRunRadios(radios) if is_dry else BackgroundReads(radios)


class _DryRunRadios:
    """Reads a retune back as done, so that a dry run goes on to what would follow."""

    def __init__(self, radios: Radios) -> None:
        self._radios = radios
        self._tuned: dict[str, dict[str, Any]] = {}

    def read(self) -> Sequence[PortReading]:
        return [replace(port, **self._tuned.get(port.name, {})) for port in self._radios.read()]

    def tune(self, name: str, mhz: int, width_mhz: int = 20) -> None:
        print(f"would retune {name} to {mhz} MHz, {width_mhz} MHz wide", flush=True)
        # Its shell only prints. The emulated medium would obey.
        if isinstance(self._radios, LinuxRadios):
            self._radios.tune(name, mhz, width_mhz)
        self._tuned[name] = {"mhz": mhz, "width_mhz": width_mhz}
