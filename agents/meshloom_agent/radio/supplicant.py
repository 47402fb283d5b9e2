"""Retunes a mesh that wpa_supplicant runs, through its control socket.

wpa_cli would be one more package, and its reply socket in /tmp is out of reach from a sandbox.
"""

import re
import socket
from contextlib import suppress
from pathlib import Path

from meshloom_agent.backends import BackendError
from meshloom_agent.radio.iw import Chandef
from meshloom_schemas.channels import centre_of

CONTROL_DIR = Path("/var/run/wpa_supplicant")
_MESH_MODE = "5"
_VHT_WIDTH_CODES = {80: 1, 160: 2}
_REPLY_S = 10.0


class Supplicant:
    def __init__(self, name: str, *, dry_run: bool = False) -> None:
        self._name, self._dry_run = name, dry_run
        self.path = CONTROL_DIR / name

    def is_present(self) -> bool:
        """A killed wpa_supplicant leaves its socket behind, so try it."""
        try:
            self._connect().close()
        except OSError:
            return False
        return True

    def join(self, chandef: Chandef) -> None:
        """wpa_supplicant answers OK even when the join then fails. Only reading back tells."""
        network = self.mesh_network()
        self._change(f"SET_NETWORK {network} frequency {chandef.mhz}")
        # Not every build has all these settings.
        settings = _width_settings(chandef) | {"mesh_fwding": 0}
        if re.match(r"2\.(?:[0-9]|10)\b", self._ask("GET version")):
            settings["disable_vht"] = int(_needs_ht_before_2_11(chandef))
        for setting, value in settings.items():
            with suppress(BackendError):
                self._change(f"SET_NETWORK {network} {setting} {value}")
        # It fails if the radio is in no mesh, which is as good.
        with suppress(BackendError):
            self._change(f"MESH_GROUP_REMOVE {self._name}")
        self._change(f"MESH_GROUP_ADD {network}")

    def restart_peering(self, mac: str) -> None:
        """Unblock a peer and begin SAE with it again, without disturbing the other peers."""
        network = self.mesh_network()
        was_manual = self._ask(f"GET_NETWORK {network} no_auto_peer") == "1"
        # This ends the block but starts nothing, so two routers that blocked each other would both wait.
        self._change(f"MESH_PEER_REMOVE {mac}")
        # wpa_supplicant takes MESH_PEER_ADD only while it does not peer by itself.
        self._change(f"SET_NETWORK {network} no_auto_peer 1")
        try:
            self._change(f"MESH_PEER_ADD {mac}")
        finally:
            self._change(f"SET_NETWORK {network} no_auto_peer {int(was_manual)}")

    def country(self) -> str | None:
        reply = self._ask("GET country")
        return reply if len(reply) == 2 else None

    def mesh_network(self) -> int:
        """Return the id of the mesh network, and of the present one if there are several."""
        rows = [row.split("\t") for row in self._ask("LIST_NETWORKS").splitlines()]
        rows.sort(key=lambda row: "[CURRENT]" not in row[-1])
        for network in (int(row[0]) for row in rows if row[0].isdecimal()):
            if self._ask(f"GET_NETWORK {network} mode") == _MESH_MODE:
                return network
        raise BackendError(f"wpa_supplicant has no mesh network (mode=5) for {self._name}")

    def _change(self, request: str) -> None:
        if self._dry_run:
            print(f"would tell wpa_supplicant on {self._name}: {request}", flush=True)
        elif (reply := self._ask(request)) != "OK":
            raise BackendError(f"wpa_supplicant answered {reply:.40} to {request}")

    def _ask(self, request: str) -> str:
        try:
            with self._connect() as control:
                control.send(request.encode())
                return control.recv(8192).decode(errors="replace").strip("\n")
        except OSError as error:
            raise BackendError(f"wpa_supplicant at {self.path}: {error.strerror or error}") from None

    def _connect(self) -> socket.socket:
        control = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        try:
            control.settimeout(_REPLY_S)
            # The kernel picks an abstract address for replies.
            control.bind("")
            control.connect(str(self.path))
        except OSError:
            control.close()
            raise
        return control


def _width_settings(chandef: Chandef) -> dict[str, int]:
    """wpa_supplicant has no setting for the width. It joins as wide as all of these allow."""
    width = chandef.width_mhz
    lowest = chandef.centre_mhz - width // 2 + 10
    secondary = 0 if width <= 20 else -1 if (chandef.mhz - lowest) % 40 else 1
    # Without max_oper_chwidth 0, a VHT radio still tries 80 MHz, and a narrower join fails.
    settings = {
        "max_oper_chwidth": _VHT_WIDTH_CODES.get(width, 0),
        "disable_ht40": int(width <= 20),
        "ht40": secondary,
    }
    if width > 20:
        # OpenWrt's build would otherwise swap the primary channel to suit other networks that it has seen.
        settings["noscan"] = 1
    if width > 40:
        settings["disable_vht"] = 0
    return settings


def _needs_ht_before_2_11(chandef: Chandef) -> bool:
    """With VHT, those versions put a 40 MHz channel in the lower half of its 80 MHz block, and fail."""
    return chandef.width_mhz == 40 and chandef.centre_mhz > (centre_of(chandef.mhz, 80) or chandef.centre_mhz)
