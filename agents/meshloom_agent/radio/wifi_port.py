"""One Wi-Fi interface: what it reads, where it may go, and its retunes."""

import math
from dataclasses import replace

from meshloom_agent import log
from meshloom_agent.backends import BackendError, PortReading, RadioTimes
from meshloom_agent.config import Interface
from meshloom_agent.netdev import Netdev
from meshloom_agent.radio import drivers, iw
from meshloom_agent.radio.airtime import ForeignAirtime
from meshloom_agent.radio.capacity import Capacities
from meshloom_agent.radio.card import Card, read_card
from meshloom_agent.radio.found import FoundChannels
from meshloom_agent.radio.offer import Offer, fixed_offer, offer_of
from meshloom_agent.radio.open_mesh import OpenMesh
from meshloom_agent.radio.retuner import Retuner
from meshloom_agent.radio.supplicant import Supplicant
from meshloom_agent.radio.supplicant_mesh import SupplicantMesh
from meshloom_agent.shell import DryRunShell, Shell
from meshloom_schemas.channels import WIDTHS_MHZ, centre_of

MESH_POINT = "mesh point"
_SURVEY_S = 15.0
_BUSY_BYTES = 100_000
"""A radio that has sent this much since the last reading is surveyed at once."""
_CHANNELS_S = 60.0
"""The legal channels change only with the country, or after radar."""


class WifiPort:
    def __init__(
        self, shell: Shell, interface: Interface, device: Netdev, found: FoundChannels, *, outdoors: bool
    ) -> None:
        name, self._dry_run = interface.name, isinstance(shell, DryRunShell)
        self._shell, self._interface, self._found, self._outdoors = shell, interface, found, outdoors
        self.device = device
        self.wdev = iw.Wdev(name, 0, "", None, None)
        self.card = Card()
        self.offer = Offer()
        """What the radio offers if it can move."""
        self.obstacle: str | None = None
        """Why the radio must stay on its channel, as of the last reading."""
        self.stations: dict[str, iw.StationInfo] = {}
        self.driver = drivers.driver_of(name)
        self.quirks = drivers.quirks_of(self.driver)
        self.supplicant = Supplicant(name, dry_run=self._dry_run)
        self._mesh = (
            OpenMesh(shell, interface, interface.mesh_id)
            if interface.mesh_id
            else SupplicantMesh(shell, name, self.supplicant)
        )
        self._retuner = Retuner(name, self._try_join)
        self._capacities, self._airtime = Capacities(self.quirks), ForeignAirtime(self.quirks)
        self._survey_at = self._card_at = -math.inf
        self._times: RadioTimes | None = None
        self._last_mhz: int | None = None
        self._has_meshed = False
        before = found.get(device.mac)
        self._been_on = {(before.mhz, before.width_mhz): before} if before else {}
        """These stay allowed, so that a change can always be undone."""

    @property
    def retuning(self) -> bool:
        return self._retuner.busy

    def read(self, now: float) -> PortReading:
        was_retuning = self.retuning
        wdev = self._read_wdev()
        # Half-way through a retune the old channel may still show.
        chandef = None if was_retuning else wdev.chandef
        if chandef is None or chandef != self.wdev.chandef:
            self._airtime, self._survey_at = ForeignAirtime(self.quirks), now + 1
            self._times = None
        self.wdev = wdev
        if chandef:
            self._note_channel(chandef)
        if now >= self._card_at:
            self.card = read_card(self._shell, replace(wdev, mhz=self._last_mhz))
            self.offer = offer_of(self.card.channels, self._interface, outdoors=self._outdoors)
            self._card_at = now + _CHANNELS_S
        self.obstacle = self._owner_obstacle() or self._sharing_obstacle()
        self.stations = self._read_stations(now) if chandef else {}
        return self._reading(chandef, now)

    def maintain(self, now: float) -> None:
        """Make the small changes that keep a mesh peering, by the last reading."""
        if self.wdev.mhz and not self.retuning and not self._owner_obstacle():
            self._mesh.maintain(self.wdev.mhz, self.stations, now)

    def tune(self, mhz: int, width_mhz: int, *, wait: bool = False) -> None:
        if self.obstacle and (self.wdev.mhz or self._owner_obstacle()):
            raise BackendError(self.obstacle)
        wanted = self._chandef(mhz, width_mhz)
        if wanted is None:
            raise BackendError("that channel is not legal here, or not in the config")
        if present := self.wdev.chandef:
            self._found.remember(self.device.mac, present)
        self._retuner.start(wanted, present, wait=wait or self._dry_run)

    def widest_up_to(self, mhz: int, limit_mhz: int) -> int:
        widths = [limit_mhz, *(width for width in reversed(WIDTHS_MHZ) if width < limit_mhz)]
        return next((width for width in widths if self._chandef(mhz, width)), 20)

    def _chandef(self, mhz: int, width_mhz: int) -> iw.Chandef | None:
        if (mhz, width_mhz) in self._been_on:
            return self._been_on[mhz, width_mhz]
        has_been_there = width_mhz == 20 and any(mhz == each for each, _ in self._been_on)
        if has_been_there or self.offer.allows(mhz, width_mhz):
            return iw.Chandef(mhz, width_mhz, centre_of(mhz, width_mhz) or mhz)
        return None

    def _note_channel(self, chandef: iw.Chandef) -> None:
        # On a card with several radios, the channel decides which one the interface has.
        if self.card.phy.radios_at(chandef.mhz) != self.card.phy.radios_at(self._last_mhz):
            self._card_at = -math.inf
        self._last_mhz = chandef.mhz
        self._has_meshed |= self.wdev.kind == MESH_POINT
        self._been_on = self._been_on | {(chandef.mhz, chandef.width_mhz): chandef}

    def _reading(self, chandef: iw.Chandef | None, now: float) -> PortReading:
        offer, other = self.offer, self.card.shared_with
        if self.obstacle:
            offer = fixed_offer(self.card.channels, self.wdev.mhz or (other.mhz if other else None))
        return PortReading(
            name=self._interface.name,
            mac=self.device.mac,
            role=self._interface.role,
            mhz=chandef.mhz if chandef else None,
            frequencies=offer.frequencies,
            radar_frequencies=offer.radar_frequencies,
            foreign_airtime=self._airtime.share,
            stations=self._capacities.update(self.stations),
            assumed_mbps=self._interface.mbps or 0.0,
            width_mhz=chandef.width_mhz if chandef else None,
            widths_mhz=offer.widths_mhz,
            blocks=offer.blocks,
            indoor_frequencies=offer.indoor_frequencies,
            power_limits=offer.power_limits,
            tx_dbm=self.wdev.tx_dbm if chandef else None,
            times=self._times,
            read_at=now,
        )

    def _try_join(self, chandef: iw.Chandef) -> bool:
        is_mesh = self.wdev.kind == MESH_POINT
        try:
            if isinstance(self._mesh, OpenMesh) and not (is_mesh and self.device.up):
                self._mesh.bring_up(is_mesh=is_mesh)
            self._mesh.join(chandef, has_ht=self.card.phy.has_ht)
        except BackendError as error:
            log.warning(
                f"{self.device.name} cannot join {chandef.mhz} MHz, {chandef.width_mhz} MHz wide: {error}"
            )
            self._card_at = -math.inf
            return False
        return True

    def _sharing_obstacle(self) -> str | None:
        other = self.card.shared_with
        return f"it shares its radio with {other.name} ({other.kind})" if other else None

    def _owner_obstacle(self) -> str | None:
        if self._interface.retune == "never":
            return 'the config says retune = "never"'
        if not (self.card.phy.can_mesh or self._has_meshed):
            return "its driver or firmware has no mesh point mode"
        if self.wdev.mhz and self.wdev.kind != MESH_POINT:
            return f"it is in use as {self.wdev.kind}, not as a mesh point"
        if self._interface.mesh_id and self.supplicant.is_present():
            return 'wpa_supplicant runs it: take mesh_id out, and set retune = "wpa_supplicant"'
        if not self._interface.mesh_id and not self.supplicant.is_present():
            return f"no wpa_supplicant answers at {self.supplicant.path}; for an open mesh, give mesh_id"
        return None

    def _read_wdev(self) -> iw.Wdev:
        try:
            return iw.parse_interfaces(self._iw("info"))[self.device.name]
        except (BackendError, KeyError) as error:
            if isinstance(error, KeyError) or "(-19)" in str(error):
                raise BackendError('it is no Wi-Fi interface; for a cable, set role = "wired"') from None
            raise

    def _read_stations(self, now: float) -> dict[str, iw.StationInfo]:
        stations = iw.parse_stations(self._iw("station", "dump", "-v"))
        sent = sum(
            stations[mac].tx_bytes - old.tx_bytes for mac, old in self.stations.items() if mac in stations
        )
        if now >= self._survey_at or sent > _BUSY_BYTES:
            self._survey_at = now + _SURVEY_S
            try:
                survey = iw.parse_survey(self._iw("survey", "dump"), self.wdev.mhz)
            except BackendError:
                survey = None
            self._airtime.update(survey, stations)
            self._times = RadioTimes(survey.active, survey.busy, survey.sending) if survey else None
        return stations

    def _iw(self, *arguments: str) -> str:
        return self._shell.read(["iw", "dev", self.device.name, *arguments])
