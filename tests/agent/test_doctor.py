"""What `doctor` says about ports. Its checks of OpenWrt are tested with `setup`."""

import pytest

from meshloom_agent.config import Config, Interface
from meshloom_agent.doctor.ports import check_ports
from meshloom_agent.radio import supplicant
from meshloom_agent.settings import Settings
from tests.agent.one_radio import OPEN
from tests.support.iw_output import OneRadio

pytestmark = pytest.mark.usefixtures("devices")


def findings(*interfaces, outdoors=False, mtu=1500):
    config = Config(Settings("a", outdoors=outdoors), interfaces, mtu=mtu, run_dir=supplicant.CONTROL_DIR)
    text = "\n".join(map(" ".join, check_ports(config, shell := OneRadio())))
    assert shell.changes == []
    return text


def test_the_doctor_names_what_would_spoil_a_plan():
    text = findings(Interface("mesh0", frequencies=(5200, 5745, 2412), **OPEN), Interface("gone"))
    for words in (
        "note mesh0 may not use channel 149: disabled on the card",
        "note mesh0 may not use channel 1: not on this radio",
        "none of home_channels",
        "mesh_fwding 0",
        "rules of CA",
        "PROBLEM gone",
    ):
        assert words in text


def test_the_doctor_says_which_channels_the_law_leaves_and_why():
    indoors, outdoors = (findings(Interface("mesh0", **OPEN), outdoors=each) for each in (False, True))
    assert "may use channels 36 40 44 48 only indoors" in indoors
    assert "23 dBm on channels 36 40 44 48; 13 dBm on channel 153" in indoors
    assert "channel 52: radar channels need allow_radar" in indoors
    assert "among channel 153" in outdoors
    assert "may not use channels 36 40 44 48 52: for indoor use only" in outdoors
    assert "PROBLEM mesh0 stands outdoors and is sending on channel 36" in outdoors


def test_the_doctor_knows_what_radar_channels_and_ath10k_need(wpa_requests, monkeypatch):
    monkeypatch.setattr("meshloom_agent.radio.drivers.driver_of", lambda _: "ath10k_pci")
    text = findings(Interface("mesh0", allow_radar=True))
    assert "PROBLEM mesh0 cannot join a radar channel until" in text
    assert "srv6 exceeds on paths of more than 5 hops" in text
    assert "set mtu = 1572 or less" in findings(Interface("mesh0"), mtu=1600)
