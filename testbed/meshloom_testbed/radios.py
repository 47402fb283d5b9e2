"""The radios that a scenario stands for, and the rates between them. Both testbeds use it."""

from functools import cache, cached_property

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.signals import Signals, estimate_signals
from meshloom_controller.planning.model.widths import power_offset
from meshloom_schemas.channels import band_of, mhz_of
from meshloom_schemas.rates import at_width, width_loss_db
from meshloom_schemas.scenario import Radio
from meshloom_schemas.wire import PowerLimit

FULL_POWER_DBM = 23


class RadioModel:
    def __init__(self, network: Network) -> None:
        self._network, self._scenario = network, network.stated
        self._is_plain = max(self._scenario.widths_mhz) == 20 and not network.channel_kinds
        self.mbps = cache(self._find_mbps)

    @cached_property
    def signals(self) -> Signals:
        """At full power. Where rates depend on them, links have the levels that the planner would assume."""
        signals = estimate_signals(self._scenario)
        for ends, dbm in () if self._is_plain else self._network.levels.dbm.items():
            signals.dbm[ends] = max(dbm, signals.heard_dbm)
        return signals

    def widths_mhz(self, node: int, place: int) -> tuple[int, ...]:
        """Return the widths that a radio offers: none in a scenario without wide channels."""
        radios = self._scenario.nodes[node].radios
        radio = radios[place] if isinstance(radios, tuple) else Radio()
        limit = radio.width_mhz or radio.max_width_mhz or 80
        most = min(
            max(limit.values(), default=20) if isinstance(limit, dict) else limit,
            max(self._scenario.widths_mhz),
        )
        return tuple(width for width in (20, 40, 80) if width <= most) if most > 20 else ()

    def power_db(self, node: int, channel: int, width_mhz: int) -> float:
        return power_offset(self._scenario, self._scenario.nodes[node], channel, width_mhz)

    def power_limits(self, node: int, channels: tuple[int, ...]) -> tuple[PowerLimit, ...]:
        dbm = {mhz_of(each) or 0: round(FULL_POWER_DBM + self.power_db(node, each, 20)) for each in channels}
        levels = sorted({*dbm.values()})
        limits = (PowerLimit(level, tuple(mhz for mhz in dbm if dbm[mhz] == level)) for level in levels)
        return tuple(limits) if len(levels) > 1 else ()

    def _find_mbps(self, a: int, b: int, channel: int, width_a: int, width_b: int) -> float:
        """Return the rate from a to b on one primary channel, 0 if nothing gets through."""
        arc, width = self._network.arcs[a, b], min(width_a, width_b)
        if arc.wired or (self._is_plain and width == 20):
            return arc.capacity(channel)
        band, levels = band_of(channel), self._network.levels
        narrow_mbps = arc.bands.get(band, 0.0) if arc.bands and band else arc.mbps
        power_a, power_b = self.power_db(a, channel, width_a), self.power_db(b, channel, width_b)
        if not levels.bears(a, b, width_loss_db(width) - min(power_a, power_b)):
            return 0.0
        return at_width(narrow_mbps, levels.dbm[a, b], width, power_a)
