"""Compare each radio's channel and width with the wanted ones, and retune until they match."""

import math
from collections.abc import Iterable, Sequence

from meshloom_agent.backends import BackendError, PortReading, Radios
from meshloom_agent.logic.failure import Failure
from meshloom_agent.logic.neighbours import Neighbours
from meshloom_schemas.channels import centre_of
from meshloom_schemas.wire import Block, FailureCode, Tuning

NARROW_MHZ = 20


class Tuner:
    """Owns the radios. A tuning without a width is met by any width on its frequency."""

    def __init__(
        self, radios: Radios, neighbours: Neighbours, home_mhz: Sequence[int], timeout_s: float
    ) -> None:
        self._radios = radios
        self._neighbours = neighbours
        self._home_mhz = home_mhz
        self._timeout_s = timeout_s
        self._asked: dict[str, tuple[Tuning, float]] = {}
        """The retunes that have not been read back yet, and when they were asked for."""
        self.ports: dict[str, PortReading] = {}
        """By MAC, as are all tables here."""
        self.homes: dict[str, int] = {}
        self._wanted: dict[str, Tuning] = {}
        self._settled: dict[str, Tuning] = {}
        """Where each radio last stood still, so that it comes back from a visit at the same width."""
        self._seen: set[Tuning] = set()
        self.visit: Tuning | None = None
        """One radio's short stay on another channel, which overrides what is wanted."""
        self._visitors: set[str] = set()
        self.errors: dict[str, Failure] = {}
        self.moves = 0
        """Counts the changes of channel that were read back. Each costs the kernel some routes."""

    def read(self) -> None:
        before, self.ports = self.ports, {port.mac: port for port in self._radios.read()}
        for mac, old in before.items():
            new = self.ports.get(mac)
            if new is None or (new.name, _tuning_of(new)) != (old.name, _tuning_of(old)):
                self.moves += 1
                # After our own retune the table already holds only the new channel's neighbours.
                if mac not in self._asked:
                    self._neighbours.forget(old.name)
        self.moves += len(self.ports.keys() - before.keys())
        self.homes = _homes(self.ports.values(), self._home_mhz)
        self._seen.update(filter(None, map(_tuning_of, self.ports.values())))
        self._asked = {mac: asked for mac, asked in self._asked.items() if mac in self.ports}
        self.errors = {mac: error for mac, error in self.errors.items() if mac in self.ports}

    def check(self, tunings: Iterable[Tuning]) -> Failure | None:
        """Return why a radio cannot use its channel, or None if all can."""
        for tuning in tunings:
            port, wanted = self.ports.get(tuning.mac), self._wanted.get(tuning.mac)
            if port is None or port.role != "radio":
                return Failure(FailureCode.NO_RADIO, f"there is no radio {tuning.mac} to plan", tuning.mac)
            if tuning.mhz not in (
                *port.frequencies,
                *port.radar_frequencies,
                port.mhz,
                wanted and wanted.mhz,
            ):
                text = f"{port.name} may not use {tuning.mhz} MHz"
                return Failure(FailureCode.CHANNEL_NOT_ALLOWED, text, port.mac)
            # A width that the radio has had on this channel stays allowed, so that a change can be undone.
            if not (_offers_width(port, tuning) or tuning in self._seen or tuning == wanted):
                return Failure(
                    FailureCode.WIDTH_NOT_ALLOWED, f"{port.name} may not use {_text(tuning)}", port.mac
                )
        return None

    def base(self) -> dict[str, Tuning]:
        """Return where each radio is when it is not visiting."""
        places = (
            (port.mac, self._resting_place(port)) for port in self.ports.values() if port.role == "radio"
        )
        return {mac: place for mac, place in places if place}

    def base_with_widths(self) -> dict[str, Tuning]:
        return {mac: self._with_width(tuning) for mac, tuning in self.base().items()}

    def read_back(self) -> dict[str, Tuning]:
        """Return where the radios that are not visiting were last seen."""
        radios = (port for port in self.ports.values() if port.role == "radio" and not self.is_away(port.mac))
        return {tuning.mac: tuning for tuning in map(_tuning_of, radios) if tuning}

    def would_move(self, tunings: Iterable[Tuning]) -> bool:
        base = self.base_with_widths()
        return not all(_meets(base.get(tuning.mac), tuning) for tuning in tunings)

    def want(self, tunings: Iterable[Tuning]) -> None:
        """Set these radios' channels, and hold all others on theirs."""
        self._wanted = self.base() | {tuning.mac: tuning for tuning in tunings}

    def restore(self, tunings: Sequence[Tuning]) -> None:
        """Return to earlier channels. Their widths hold even if a later state gives none."""
        self.want(tunings)
        self._settled.update({tuning.mac: tuning for tuning in tunings})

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
        visiting = {self.visit.mac} if self.visit else set()
        self._visitors |= visiting
        moved = [self._enforce_on(port, now) for port in self.ports.values()]
        self._visitors &= visiting | (self._asked.keys() - self.errors.keys())
        return any(moved)

    def _enforce_on(self, port: PortReading, now: float) -> bool:
        mac, target, present = port.mac, self._target(port), _tuning_of(port)
        asked, asked_at = self._asked.get(mac, (None, -math.inf))
        # A retune that is still under way may yet take the radio off the target.
        if target is None or (
            _meets(present, target) and (not asked or _meets(asked, target) or mac in self.errors)
        ):
            self._asked.pop(mac, None)
            self.errors.pop(mac, None)
            if present and not self.is_away(mac):
                self._settled[mac] = present
            return False
        if not _meets(asked, target):
            self.errors.pop(mac, None)
        elif now - asked_at < self._timeout_s:
            return False
        else:
            code = FailureCode.WRONG_WIDTH if port.mhz == target.mhz else FailureCode.WRONG_CHANNEL
            reads = _text(present) if present else "no channel"
            text = f"{port.name} was set to {_text(target)} but reads {reads}"
            failure = self.errors.setdefault(mac, Failure(code, text, mac))
            # Its links work at the wrong width, and each further try would interrupt them.
            if failure.code == code == FailureCode.WRONG_WIDTH:
                return False
        return self._tune(port, self._with_width(target), now)

    def _target(self, port: PortReading) -> Tuning | None:
        if self.visit and self.visit.mac == port.mac:
            return self.visit
        home = Tuning(port.mac, self.homes[port.mac]) if port.mac in self.homes else None
        # A radio that is on some channel already may serve a mesh in use: leave it until told.
        return home if port.role == "control" else self._resting_place(port) or home

    def _resting_place(self, port: PortReading) -> Tuning | None:
        return self._wanted.get(port.mac) or (Tuning(port.mac, port.mhz) if port.mhz else None)

    def _with_width(self, tuning: Tuning) -> Tuning:
        """Give a tuning without a width the one that the radio had on that frequency before it left."""
        known = self._settled.get(tuning.mac) or _tuning_of(self.ports[tuning.mac])
        return known if known and tuning.width_mhz is None and known.mhz == tuning.mhz else tuning

    def _tune(self, port: PortReading, tuning: Tuning, now: float) -> bool:
        self._asked[port.mac] = (tuning, now)
        try:
            self._radios.tune(port.name, tuning.mhz, tuning.width_mhz or NARROW_MHZ)
        except BackendError as error:
            text = f"{port.name} refused {_text(tuning)}: {error}"
            self.errors[port.mac] = Failure(FailureCode.RETUNE_REFUSED, text, port.mac)
            return False
        self._neighbours.forget(port.name)
        return True


def _tuning_of(port: PortReading) -> Tuning | None:
    return Tuning(port.mac, port.mhz, port.width_mhz) if port.mhz else None


def _meets(actual: Tuning | None, target: Tuning) -> bool:
    if actual is None or actual.mhz != target.mhz:
        return False
    return target.width_mhz in (None, actual.width_mhz or NARROW_MHZ)


def _offers_width(port: PortReading, tuning: Tuning) -> bool:
    if tuning.width_mhz is None:
        return True
    if tuning.width_mhz == NARROW_MHZ:
        return NARROW_MHZ in (*port.widths_mhz, port.width_mhz or NARROW_MHZ)
    return Block(centre_of(tuning.mhz, tuning.width_mhz) or 0, tuning.width_mhz) in port.blocks


def _text(tuning: Tuning) -> str:
    return f"{tuning.mhz} MHz" + (f" ({tuning.width_mhz} MHz wide)" if tuning.width_mhz else "")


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
