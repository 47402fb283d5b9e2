"""Widths, rates and peering at a join, against stand-ins. tests/guest has the real iw and wpa_supplicant."""

import pytest

from meshloom_agent.backends import BackendError
from meshloom_agent.radio import linux, supplicant
from meshloom_agent.radio.found import FoundChannels
from tests.agent.one_radio import MAC, OPEN, after_retuning, started
from tests.support.iw_output import PEER, OneRadio, beacon, phy, station

pytestmark = pytest.mark.usefixtures("devices")


@pytest.mark.parametrize(
    ("mhz", "width", "settings"),
    [
        (5200, 20, {"max_oper_chwidth 0", "disable_ht40 1", "ht40 0"}),
        (5200, 40, {"max_oper_chwidth 0", "disable_ht40 0", "ht40 -1", "disable_vht 0"}),
        (5220, 40, {"max_oper_chwidth 0", "disable_ht40 0", "ht40 1", "disable_vht 1"}),
        (5220, 80, {"max_oper_chwidth 1", "disable_ht40 0", "ht40 1", "disable_vht 0"}),
    ],
)
def test_wpa_supplicant_is_told_the_width(wpa_requests, mhz, width, settings):
    radios = started(OneRadio())
    radios.tune("mesh0", mhz, width)
    after_retuning(radios)
    assert settings <= {request.removeprefix("SET_NETWORK 4 ") for request in wpa_requests}


def test_a_blocked_peer_is_cleared_once_without_leaving_the_mesh(wpa_requests, capsys):
    shell = OneRadio()
    shell.stations = station(mesh_plink="BLOCKED") + station("02:aa:00:00:00:02")
    started(shell).read()
    assert [request for request in wpa_requests if not request.startswith(("GET", "LIST"))] == [
        f"MESH_PEER_REMOVE {PEER}",
        "SET_NETWORK 4 no_auto_peer 1",
        f"MESH_PEER_ADD {PEER}",
        "SET_NETWORK 4 no_auto_peer 0",
    ]
    assert "compare the passphrases" in capsys.readouterr().err


def joins(shell):
    return [" ".join(command[7:-3]) for command in shell.changes if command[4] == "join"]


def test_a_retune_keeps_the_peers_basic_rates_and_the_multicast_rate_from_uci():
    shell = OneRadio(2412)
    shell.phy = phy("2412 MHz [1] (20.0 dBm)", "2437 MHz [6] (20.0 dBm)", "5180 MHz [36] (20.0 dBm)")
    shell.scan = (
        beacon(PEER, 2412, OPEN["mesh_id"], "1.0* 5.5* 9.0 \n\tExtended supported rates: 24.0* 61.5*")
        + beacon("02:aa:00:00:00:02", 2412, OPEN["mesh_id"], "1.0* 2.0")
        + beacon("02:aa:00:00:00:03", 5180, "another mesh", "54.0*")
    )
    shell.uci = f"config wifi-iface\n\toption mesh_id '{OPEN['mesh_id']}'\n\toption mcast_rate '5500'\n"
    radios = started(shell, **OPEN)
    shell.scan = ""
    for mhz in 2437, 5180:
        radios.tune("mesh0", mhz)
        after_retuning(radios)
    assert joins(shell) == ["2437 HT20 basic-rates 1,5.5,24 mcast-rate 5.5", "5180 HT20"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "basic-rates 12"),
        ({"basic_rates": (1.0, 6.0, 24.0), "multicast_rate": 18.0}, "basic-rates 6,24 mcast-rate 18"),
    ],
)
def test_a_first_join_takes_the_rates_of_the_config_or_else_of_the_mesh_that_it_finds(options, words):
    shell = OneRadio(None)
    shell.scan = beacon(PEER, "5200.0", "D\\xc3\\xa4cher", "6.0 12.0*")
    radios = started(shell, retune="iw", mesh_id="Dächer", **options)
    radios.tune("mesh0", 5200)
    after_retuning(radios)
    assert joins(shell) == [f"5200 HT20 {words}"]


def test_a_wide_join_is_read_back_and_a_refused_one_returns_to_the_old_width():
    radios = started(shell := OneRadio(), **OPEN)
    shell.refused = {5200}
    for mhz, width in (5240, 80), (5200, 40):
        radios.tune("mesh0", mhz, width)
        reading = after_retuning(radios)
        assert (reading.mhz, reading.width_mhz) == (5240, 80)
    assert joins(shell) == ["5240 80 5210", "5200 40 5190", "5240 80 5210"]
    assert not any("switch" in command for command in shell.changes)
    with pytest.raises(BackendError, match="not legal here"):
        radios.tune("mesh0", 5765, 40)


@pytest.mark.parametrize(
    ("found", "moved_to", "last_join", "words"),
    [
        ((5180, 80, 5210), 5220, "5220 80 5210", "mesh0 is 80 MHz wide again"),
        ((5180, 160, 5250), 5180, "5180 160 5250", "mesh0 is 160 MHz wide again"),
        (
            (5180, 160, 5250),
            5200,
            "5200 80 5210",
            "mesh0 is 80 MHz wide: its present channel does not allow 160",
        ),
        ((5180, 40, 5190), 5765, "5765 HT20", "mesh0 is 20 MHz wide: its present channel does not allow 40"),
    ],
)
def test_cleaning_restores_the_width_that_an_earlier_agent_found(found, moved_to, last_join, words):
    shell = OneRadio(found[0], "mesh point", *found[1:])
    for mhz in 5240, moved_to:
        radios = started(shell, **OPEN)
        radios.tune("mesh0", mhz)
        after_retuning(radios)
    assert list(started(shell, **OPEN).restore_widths()) == [words]
    assert joins(shell)[-1] == last_join
    assert list(supplicant.CONTROL_DIR.iterdir()) == []


def test_a_width_that_cannot_be_restored_is_an_error_and_stays_on_record(monkeypatch):
    monkeypatch.setattr(linux, "REJOIN_S", 0)
    radios = started(shell := OneRadio(width=80, centre=5210), **OPEN)
    radios.tune("mesh0", 5200)
    after_retuning(radios)
    shell.refused = {5200}
    with pytest.raises(BackendError, match="cannot make mesh0 80 MHz wide again"):
        list(started(shell, **OPEN).restore_widths())
    assert FoundChannels(supplicant.CONTROL_DIR).get(MAC).width_mhz == 80
