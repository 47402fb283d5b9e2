"""Reading and retuning, against stand-ins for iw and wpa_supplicant. tests/guest has the real ones."""

import threading

import pytest

from meshloom_agent import netdev
from meshloom_agent.backends import BackendError, PortReading, Station
from meshloom_agent.config import Config, Interface
from meshloom_agent.radio import linux
from meshloom_agent.radio.background import BackgroundReads
from meshloom_agent.router import radios_for
from meshloom_agent.settings import Settings
from meshloom_agent.shell import DryRunShell
from tests.agent.one_radio import MAC, OPEN, after_retuning, started
from tests.support.iw_output import PEER, OneRadio, interface

pytestmark = pytest.mark.usefixtures("devices")


def test_a_reading_holds_the_channel_the_legal_channels_and_the_peers():
    (reading,) = started(OneRadio(width=40, centre=5190), **OPEN).read()
    assert (reading.mac, reading.mhz, reading.width_mhz) == (MAC, 5180, 40)
    assert (reading.frequencies, reading.widths_mhz) == ((5180, 5200, 5220, 5240, 5765), (20, 40, 80))
    assert reading.stations == {PEER: Station(pytest.approx(48, abs=0.1), -61, True, (0, 30, 0, 0, 0))}


def test_later_readings_ask_only_for_what_changes():
    radios = started(shell := OneRadio(), **OPEN)
    shell.reads.clear()
    radios.read()
    assert set(shell.reads) - {"iw dev mesh0 survey dump"} == {
        "iw dev mesh0 info",
        "iw dev mesh0 station dump -v",
    }


def test_radar_channels_are_opt_in_and_the_config_narrows_the_rest(wpa_requests):
    assert started(OneRadio()).read()[0].radar_frequencies == ()
    (reading,) = started(OneRadio(), allow_radar=True, frequencies=(5200, 5260, 5745)).read()
    assert (reading.frequencies, reading.radar_frequencies) == ((5200,), (5260,))


def test_an_open_mesh_is_left_and_joined_with_its_settings_kept():
    radios = started(shell := OneRadio(), **OPEN)
    radios.tune("mesh0", 5200)
    assert after_retuning(radios).mhz == 5200
    assert [command[3:] for command in shell.changes] == [
        ["mesh", "leave"],
        ["mesh", "join", "--roofs; x", "freq", "5200", "HT20", "beacon-interval", "100", "mesh_fwding=0"],
        ["set", "mesh_param", "mesh_nolearn=1"],
        ["set", "mesh_param", "mesh_rssi_threshold=-78"],
    ]


def test_a_retune_does_not_block_and_the_last_wish_wins():
    radios = started(shell := OneRadio(), **OPEN)
    shell.may_join.clear()
    radios.tune("mesh0", 5200)
    radios.tune("mesh0", 5220)
    assert radios.read()[0].mhz is None
    shell.may_join.set()
    assert after_retuning(radios).mhz == 5220


def test_a_refused_join_goes_back_to_the_old_channel(capsys):
    radios = started(shell := OneRadio(), **OPEN)
    shell.refused = {5200}
    radios.tune("mesh0", 5200)
    assert after_retuning(radios).mhz == 5180
    assert (
        "mesh0 cannot join 5200 MHz, 20 MHz wide: command failed: Invalid argument" in capsys.readouterr().err
    )


@pytest.mark.parametrize("mhz", [5260, 5745, 1, "5200 HT40+"])
def test_a_channel_that_was_not_offered_never_reaches_iw(mhz):
    radios = started(shell := OneRadio(), **OPEN)
    with pytest.raises(BackendError, match="not legal here"):
        radios.tune("mesh0", mhz)
    assert shell.changes == []


def test_an_idle_interface_becomes_a_mesh_point():
    radios = started(shell := OneRadio(None, "managed"), **OPEN)
    radios.tune("mesh0", 5180)
    assert after_retuning(radios).mhz == 5180
    assert [command[-1] for command in shell.changes[:3]] == ["down", "mp", "up"]


def test_an_interface_that_netifd_has_taken_down_is_left_alone(devices):
    linux.NETIFD.touch()
    devices["mesh0"] = netdev.Netdev("mesh0", 9, MAC, up=False)
    assert started(OneRadio(None), **OPEN).read() == []


def test_an_sae_mesh_is_retuned_through_wpa_supplicant_alone(wpa_requests):
    radios = started(shell := OneRadio())
    radios.tune("mesh0", 5200)
    # wpa_supplicant said OK, but only iw is believed.
    assert after_retuning(radios).mhz == 5180
    assert "SET_NETWORK 4 frequency 5200" in wpa_requests
    assert wpa_requests[-2:] == ["MESH_GROUP_REMOVE mesh0", "MESH_GROUP_ADD 4"]
    radios.read()
    assert [command[-1] for command in shell.changes] == ["mesh_fwding=0", "mesh_nolearn=1"]


@pytest.mark.parametrize(
    ("options", "kind", "others", "cause"),
    [
        ({}, "mesh point", "", "no wpa_supplicant answers"),
        ({"retune": "never"}, "mesh point", "", "never"),
        (OPEN, "managed", "", "in use as managed"),
        (OPEN, "mesh point", interface("ap0", "AP", 5180, "\t"), "shares its radio with ap0"),
    ],
)
def test_a_radio_that_cannot_move_offers_only_its_channel(options, kind, others, cause):
    shell = OneRadio(kind=kind)
    shell.others = others
    radios = started(shell, **options)
    assert radios.read()[0].frequencies == (5180,)
    with pytest.raises(BackendError, match=cause):
        radios.tune("mesh0", 5200)
    assert shell.changes == []


def test_iw_never_takes_a_radio_from_wpa_supplicant(wpa_requests):
    with pytest.raises(BackendError, match="wpa_supplicant runs it"):
        started(OneRadio(), **OPEN).tune("mesh0", 5200)


@pytest.mark.parametrize(
    ("options", "words"), [(OPEN, "would run: iw dev mesh0 mesh join"), ({}, "SET_NETWORK 4 frequency 5200")]
)
def test_a_dry_run_prints_a_retune_and_pretends_it_is_done(request, capsys, options, words):
    told = [] if options else request.getfixturevalue("wpa_requests")
    shell = DryRunShell()
    shell.read = OneRadio().read
    radios = radios_for(Config(Settings("a"), (Interface("mesh0", **options),)), shell)
    radios.read()
    radios.tune("mesh0", 5200)
    assert radios.read()[0].mhz == 5200
    assert words in capsys.readouterr().out
    assert all(each.startswith(("LIST", "GET")) for each in told)


def test_a_missing_port_is_left_out_and_named_once(capsys):
    radios = linux.LinuxRadios(OneRadio(), [Interface("gone"), Interface("mesh0", "wired", mbps=250)], None)
    assert radios.read() == radios.read() == [PortReading("mesh0", MAC, "wired", assumed_mbps=250)]
    assert capsys.readouterr().err.count("gone is left out: there is no such interface") == 1


def test_a_slow_driver_gets_the_last_reading_but_never_a_channel_from_before_a_retune():
    class Slow:
        answers = threading.Semaphore(1)

        def read(self):
            assert self.answers.acquire(timeout=30)
            return [PortReading("mesh0", MAC, "radio", 5180)]

        def tune(self, name, mhz, width_mhz):
            pass

    radios = BackgroundReads(Slow())
    assert [radios.read()[0].mhz, radios.read()[0].mhz] == [5180, 5180]
    radios.tune("mesh0", 5200)
    assert radios.read()[0].mhz is None
    Slow.answers.release()
