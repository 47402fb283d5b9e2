"""Stand-ins for the kernel's interfaces and for wpa_supplicant's control socket."""

import socket
import tempfile
import threading
from pathlib import Path

import pytest

from meshloom_agent import netdev
from meshloom_agent.radio import linux, supplicant
from tests.agent.one_radio import MAC


@pytest.fixture
def devices(monkeypatch):
    present = {"mesh0": netdev.Netdev("mesh0", 9, MAC, up=True)}
    monkeypatch.setattr(netdev, "find", present.get)
    # Short, since a socket's path is limited to 108 bytes.
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setattr(supplicant, "CONTROL_DIR", Path(folder))
        monkeypatch.setattr(linux, "NETIFD", Path(folder, "netifd"))
        yield present


@pytest.fixture
def wpa_requests(devices):
    replies = {
        "LIST_NETWORKS": "network id / ssid / bssid / flags\n0\tuplink\tany\t[DISABLED]\n4\troofs\tany\t\n",
        "GET_NETWORK 0 mode": "0",
        "GET_NETWORK 4 mode": "5",
        "SET_NETWORK 4 mesh_fwding 0": "FAIL\n",
        "GET_NETWORK 4 no_auto_peer": "0",
        "GET version": "2.10",
        "GET country": "FAIL\n",
    }
    requests = []

    def serve():
        while (request := server.recvfrom(200))[0]:
            requests.append(request[0].decode())
            server.sendto(replies.get(requests[-1], "OK\n").encode(), request[1])

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as server:
        server.bind(str(supplicant.CONTROL_DIR / "mesh0"))
        (thread := threading.Thread(target=serve)).start()
        yield requests
        server.sendto(b"", server.getsockname())
        thread.join()
