"""Compare each radio's channel with the wanted one, and retune until they match."""

import math
from collections.abc import Iterable, Mapping, Sequence

from meshloom_agent.backends import BackendError, PortReading, Radios
from meshloom_agent.logic.failure import Failure
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_schemas.wire import FailureCode, Tuning


class Tuner:
    def __init__(
        self, radios: Radios, neighbours: Neighbours, home_mhz: Sequence[int], timeout_s: float
    ) -> None:
        self._radios = radios
        self._neighbours = neighbours
        self._home_mhz = home_mhz
        self._timeout_s = timeout_s
        self._asked: dict[str, tuple[int, float]] = {}
        """The retunes that have not been read back yet, and when they were asked for."""
        self.ports: dict[str, PortReading] = {}
        """By MAC, as are all tables here."""
        self.homes: dict[str, int] = {}
        self.wanted: dict[str, int] = {}
        self.visit: Tuning | None = None
        """One radio's short stay on another channel, which overrides `wanted`."""
        self._visitors: set[str] = set()
        self.errors: dict[str, Failure] = {}
        self.moves = 0
        """Counts the changes of frequency that were read back. Each costs the kernel some routes."""

    def read(self) -> None:
        before, self.ports = self.ports, {port.mac: port for port in self._radios.read()}
        for mac, old in before.items():
            new = self.ports.get(mac)
            if new is None or (new.name, new.mhz) != (old.name, old.mhz):
                self.moves += 1
                # After our own retune the table already holds only the new channel's neighbours.
                if mac not in self._asked:
                    self._neighbours.forget(old.name)
        self.moves += len(self.ports.keys() - before.keys())
        self.homes = _homes(self.ports.values(), self._home_mhz)
        self._asked = {mac: asked for mac, asked in self._asked.items() if mac in self.ports}
        self.errors = {mac: error for mac, error in self.errors.items() if mac in self.ports}

    def check(self, tunings: Iterable[Tuning]) -> Failure | None:
        """Return why a radio cannot use its channel, or None if all can."""
        for tuning in tunings:
            port = self.ports.get(tuning.mac)
            if port is None or port.role != "radio":
                return Failure(FailureCode.NO_RADIO, f"there is no radio {tuning.mac} to plan", tuning.mac)
            if tuning.mhz not in (
                *port.frequencies,
                *port.radar_frequencies,
                port.mhz,
                self.wanted.get(port.mac),
            ):
                text = f"{port.name} may not use {tuning.mhz} MHz"
                return Failure(FailureCode.CHANNEL_NOT_ALLOWED, text, port.mac)
        return None

    def base(self) -> dict[str, int]:
        """Return where each radio is when it is not visiting."""
        radios = (port for port in self.ports.values() if port.role == "radio")
        return {port.mac: mhz for port in radios if (mhz := self.wanted.get(port.mac, port.mhz))}

    def read_back(self) -> dict[str, int]:
        """Return where the radios that are not visiting were last seen."""
        radios = (port for port in self.ports.values() if port.role == "radio")
        return {port.mac: port.mhz for port in radios if port.mhz and not self.is_away(port.mac)}

    def want(self, frequencies: Mapping[str, int]) -> None:
        self.wanted = {**self.base(), **frequencies}

    def retry(self) -> None:
        """Forget failures, so that `enforce` tries again at once."""
        for mac in self.errors:
            self._asked.pop(mac, None)
        self.errors = {}

    def is_away(self, mac: str) -> bool:
        """Say whether a radio is on a visit, or on its way back from one."""
        return mac in self._visitors

    @property
    def settling(self) -> bool:
        return bool(self._asked.keys() - self.errors.keys())

    def enforce(self, now: float) -> bool:
        """Retune each radio that is in the wrong place. Return whether any was asked to move."""
        moved = False
        visiting = {self.visit.mac} if self.visit else set()
        self._visitors |= visiting
        for mac, port in self.ports.items():
            target = self._target(port)
            asked_mhz, asked_at = self._asked.get(mac, (None, -math.inf))
            # A retune that is still under way may yet take the radio off the target.
            if target is None or (port.mhz == target and (asked_mhz in (None, target) or mac in self.errors)):
                self._asked.pop(mac, None)
                self.errors.pop(mac, None)
                continue
            if asked_mhz != target:
                self.errors.pop(mac, None)
            elif now - asked_at < self._timeout_s:
                continue
            else:
                text = f"{port.name} was set to {target} MHz but reads {port.mhz}"
                self.errors.setdefault(mac, Failure(FailureCode.WRONG_CHANNEL, text, mac))
            moved |= self._tune(port, target, now)
        self._visitors &= visiting | (self._asked.keys() - self.errors.keys())
        return moved

    def _target(self, port: PortReading) -> int | None:
        if self.visit and self.visit.mac == port.mac:
            return self.visit.mhz
        if port.role == "control":
            return self.homes.get(port.mac)
        # A radio that is on some channel already may serve a mesh in use: leave it until told.
        return self.wanted.get(port.mac) or port.mhz or self.homes.get(port.mac)

    def _tune(self, port: PortReading, mhz: int, now: float) -> bool:
        self._asked[port.mac] = (mhz, now)
        try:
            self._radios.tune(port.name, mhz)
        except BackendError as error:
            text = f"{port.name} refused {mhz} MHz: {error}"
            self.errors[port.mac] = Failure(FailureCode.RETUNE_REFUSED, text, port.mac)
            return False
        self._neighbours.forget(port.name)
        return True


def _homes(ports: Iterable[PortReading], home_mhz: Sequence[int]) -> dict[str, int]:
    """Spread a router's radios over the home channels, so that it is found on every band."""
    homes: dict[str, int] = {}
    for port in sorted(ports, key=lambda port: (port.role != "radio", len(port.frequencies), port.mac)):
        options = [mhz for mhz in home_mhz if mhz in port.frequencies] or port.frequencies[:1]
        if options and port.role == "radio":
            homes[port.mac] = min(options, key=lambda mhz: mhz in homes.values())
        elif options:
            homes[port.mac] = options[0]
    return homes
