"""Corrects a link's capacity where delivered traffic contradicts the driver."""

from meshloom_controller.state.link_traffic import LinkReading, RadioLink
from meshloom_controller.state.links import Links
from meshloom_controller.state.records import LearnedFactor
from meshloom_schemas.channels import band_of

SENDING_SHARE = 0.6
"""The least share of its time that a saturated 802.11 link spends sending."""
LEAST_SENDING = 0.05
"""A shorter time is measured too coarsely."""
PROOFS, WORTH_RAISING = 6, 1.3
"""A capacity is raised when this many reports in a row prove it this many times too low."""
MOST_CORRECTED = 8.0


class CapacityCorrection:
    def __init__(self, links: Links) -> None:
        self._links = links
        self._proofs: dict[RadioLink, list[float]] = {}

    def take(self, link: RadioLink, reading: LinkReading, now: float) -> None:
        """Raise an understated capacity. That is done only once, so that it cannot undo a lowering."""
        sending = reading.sending if reading.sending and reading.sending >= LEAST_SENDING else 1.0
        proved_mbps = reading.sent_mbps * (1 - reading.loss) * max(SENDING_SHARE / sending, 1)
        proofs = self._proofs.pop(link, [])
        if reading.reported_mbps >= 1 and proved_mbps >= WORTH_RAISING * reading.reported_mbps:
            proofs = self._proofs[link] = [*proofs[1 - PROOFS :], proved_mbps / reading.reported_mbps]
            if len(proofs) == PROOFS and not self._links.learned.find(link[0], link[1], band_of(link[2])):
                self._learn(link, min(proofs), now)

    def lower(self, link: RadioLink, factor: float, now: float) -> None:
        band = band_of(link[2])
        if band and factor < self._links.learned.capacity_factor(link[0], link[1], band):
            self._learn(link, factor, now)

    def _learn(self, link: RadioLink, factor: float, now: float) -> None:
        source, target, channel = link
        factor = round(min(max(factor, 1 / MOST_CORRECTED), MOST_CORRECTED), 3)
        if band := band_of(channel):
            entry = LearnedFactor(source=source, target=target, factor=factor, band=band, reported_by=source)
            self._links.learn([entry], now)
