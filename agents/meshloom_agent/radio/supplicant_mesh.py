"""Retunes and looks after a mesh that wpa_supplicant runs, with SAE or without."""

from collections.abc import Mapping

from meshloom_agent import log
from meshloom_agent.backends import BackendError
from meshloom_agent.radio.iw import Chandef, StationInfo
from meshloom_agent.radio.open_mesh import DIRECT_DELIVERY, set_mesh_settings
from meshloom_agent.radio.supplicant import Supplicant
from meshloom_agent.shell import Shell

_UNBLOCK_EVERY_S = 30.0


class SupplicantMesh:
    def __init__(self, shell: Shell, name: str, supplicant: Supplicant) -> None:
        self._shell, self._name, self._supplicant = shell, name, supplicant
        self._lacks_settings = False
        self._unblocked_at: dict[str, float] = {}
        self._throttle = log.Throttle()

    def join(self, chandef: Chandef, *, has_ht: bool) -> None:
        self._supplicant.join(chandef)
        self._lacks_settings = True

    def maintain(self, mhz: int, stations: Mapping[str, StationInfo], now: float) -> None:
        """Call this while the radio is joined. A join may end long after wpa_supplicant has answered."""
        if self._lacks_settings:
            self._lacks_settings = False
            # OpenWrt applies UCI's mesh_fwding after each join, and wpa_supplicant has no mesh_nolearn.
            for setting in "mesh_fwding=0", DIRECT_DELIVERY:
                set_mesh_settings(self._shell, self._name, setting)
        self._unblocked_at = {
            mac: at for mac, at in self._unblocked_at.items() if now - at < _UNBLOCK_EVERY_S
        }
        for mac, station in stations.items():
            if station.blocked and mac not in self._unblocked_at:
                self._unblocked_at[mac] = now
                self._unblock(mac)

    def _unblock(self, mac: str) -> None:
        """After four failed exchanges wpa_supplicant ignores a peer for as long as it hears its beacons."""
        problem = f"{self._name}: SAE with {mac} failed, and wpa_supplicant blocked it"
        try:
            self._supplicant.restart_peering(mac)
        except BackendError as error:
            self._throttle.warning("stuck", f"{problem}; cannot clear that: {error}")
        else:
            self._throttle.warning(
                "cleared", f"{problem}; trying again. If this repeats, compare the passphrases"
            )
