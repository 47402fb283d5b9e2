"""The radios on each channel of a plan, and the levels at which they hear each other there."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.widths import power_offset
from meshloom_schemas.channels import band_of
from meshloom_schemas.plan import Plan
from meshloom_schemas.rates import width_loss_db
from meshloom_schemas.scenario import Scenario
from meshloom_testbed.ns3.calibration import RateCurve, calibrate
from meshloom_testbed.ns3.process import Progress
from meshloom_testbed.ns3.propagation import levels
from meshloom_testbed.ns3.settings import Phy, Settings


class Channels:
    def __init__(self, scenario: Scenario, plan: Plan, settings: Settings, progress: Progress) -> None:
        self._scenario, self._plan, self._settings = scenario, plan, settings
        self._curve_of = cache(partial(calibrate, progress=progress))
        self._index = {node.id: number for number, node in enumerate(scenario.nodes)}
        self._fastest_mbps = max((link.mbps for link in scenario.links if not link.wired), default=0.0)
        used = {channel for route in plan.routes for channel in route.channels}
        self.widths_mhz = {channel: mhz for channel, mhz in plan.widths_mhz.items() if channel in used}
        self.phy = settings.phy_for(self._fastest_mbps, max(self.widths_mhz.values(), default=20))
        """The radio on which links have the rates that the scenario states."""
        # Where a wide channel only stands in for a fast link, its noise must not weaken the stated signals.
        gain_db = 0.0 if settings.width_mhz else width_loss_db(self.phy.width_mhz)
        self._levels = cache(lambda band: levels(scenario, band, self._curve_of(self.phy), settings, gain_db))

    def phy_on(self, channel: int) -> Phy:
        return replace(self.phy, width_mhz=self.widths_mhz.get(channel, self.phy.width_mhz))

    def curve(self, channel: int) -> RateCurve:
        return self._curve_of(self.phy_on(channel))

    def dbm(self, source: str, target: str, channel: int) -> float:
        sender = self._index[source]
        width_mhz = self.widths_mhz.get(channel, 20)
        power_db = power_offset(self._scenario, self._scenario.nodes[sender], channel, width_mhz)
        return float(self._levels(band_of(channel))[sender, self._index[target]]) + power_db

    def notes(self) -> Iterator[str]:
        scenario = self._scenario
        if not scenario.signals:
            if any(node.x is None for node in scenario.nodes):
                yield "Signals and positions are missing, so levels are only guessed from link rates."
            elif self._settings.tx_power_dbm is None:
                yield "Levels follow from positions, adjusted to give each link its stated rate."
        most_mbps = self._curve_of(self.phy).mbps[-1]
        if self._fastest_mbps > 1.15 * most_mbps:
            yield (
                f"The fastest link is stated as {self._fastest_mbps:g} Mbit/s, "
                f"but {self.phy} carries at most {most_mbps:g}."
            )
        if narrow := self._narrow_nodes():
            yield (
                f"ns-3 cannot mix widths on a channel, so {', '.join(narrow)} ran wider than "
                "their radios can, and may have carried more."
            )

    def _narrow_nodes(self) -> list[str]:
        if not self.widths_mhz:
            return []
        network = Network(self._scenario, self._plan.widths_mhz)
        return sorted(
            {
                node
                for route in self._plan.routes
                for hop, channel in enumerate(route.channels)
                for node in route.nodes[hop : hop + 2]
                if channel and network.width_at(self._index[node], channel) < self.widths_mhz.get(channel, 20)
            }
        )
