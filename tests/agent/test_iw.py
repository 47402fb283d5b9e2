"""What the agent makes of iw's output, one quirk at a time."""

import pytest
from hypothesis import given, settings

from meshloom_agent.config import Interface
from meshloom_agent.radio import iw, legal
from meshloom_agent.radio.airtime import ForeignAirtime
from meshloom_agent.radio.capacity import Capacities
from meshloom_agent.radio.drivers import quirks_of
from meshloom_agent.radio.offer import offer_of
from meshloom_agent.radio.phy import parse_phy
from meshloom_schemas.codec import decode, encode
from meshloom_schemas.wire import Peer, Port
from tests.support.fuzzing import damaged
from tests.support.iw_output import PEER, PHY, REG, interface, station, survey


def peer(driver="ath9k", **fields):
    return Capacities(quirks_of(driver)).update(iw.parse_stations(station(**fields)))[PEER]


def foreign(*samples, driver=""):
    """Each sample is a survey's times, and the peer's counters or None."""
    airtime = ForeignAirtime(quirks_of(driver))
    for times, counters in samples:
        stations = iw.parse_stations(station(**counters)) if counters else {}
        airtime.update(iw.parse_survey(survey(**times)), stations)
    return airtime.share


START = {"active": 0, "busy": 0, "receive": 0, "transmit": 0}, {"rx_duration": "0 us"}


@pytest.mark.parametrize(
    ("fields", "mbps"),
    [
        ({}, 48),
        ({"indent": " " * 8}, 48),
        ({"tx_bitrate": "13.0 MBit/s MCS 1"}, 8.9),
        ({"expected_throughput": "21.5Mbps"}, 21.5),
        ({"expected_throughput": "0.0Mbps"}, 48),
        ({"tx_bitrate": "780.0 MBit/s VHT-MCS 9 80MHz VHT-NSS 2"}, 260),
        ({"tx_bitrate": "573.6 MBit/s 40MHz HE-MCS 11 HE-NSS 2 HE-GI 0 HE-DCM 0"}, 191.2),
        ({"tx_bitrate": "(unknown)"}, 0),
        ({"tx_bitrate": None}, 0),
        ({"tx_bitrate": None, "expected_throughput": "21.5Mbps"}, 21.5),
        ({"mesh_plink": "BLOCKED"}, 0),
        ({"mesh_plink": "LISTEN"}, 0),
        ({"authorized": "no"}, 0),
        ({"mesh_plink": None}, 48),
    ],
)
def test_capacity_follows_the_bitrate_and_expected_throughput_caps_it(fields, mbps):
    assert peer(**fields).mbps == pytest.approx(mbps, rel=0.01)


@pytest.mark.parametrize("driver", ["ath9k", "ath10k_pci", "ath11k", "mt7915e", "unheard_of"])
@pytest.mark.parametrize("estimate", [None, "489.1Mbps"], ids=["older kernel", "estimating kernel"])
def test_one_link_has_one_capacity_on_every_driver_and_release(driver, estimate):
    assert peer(driver, tx_bitrate="600.0 MBit/s", expected_throughput=estimate).mbps == pytest.approx(200)


def test_six_megabits_is_a_placeholder_on_ath10k_and_the_truth_elsewhere():
    fields = {"tx_bitrate": "6.0 MBit/s", "rx_bitrate": "390.0 MBit/s", "expected_throughput": "5.1Mbps"}
    assert peer("ath10k_pci", **fields).mbps == pytest.approx(130)
    assert peer("mt7915e", **fields).mbps == pytest.approx(4.2, abs=0.05)


def capacities_over_time(driver, *readings):
    capacities = Capacities(quirks_of(driver))
    dumps = (station(**{"tx_bitrate": "600.0 MBit/s"} | fields) for fields in readings)
    return [round(capacities.update(iw.parse_stations(dump))[PEER].mbps, 1) for dump in dumps]


def test_recent_unicast_loss_lowers_capacity_and_a_reset_counter_does_not():
    counters = (1000, 900), (1010, 910), (1100, 975), (5, 0), (105, 0)
    readings = ({"tx_packets": sent, "tx_failed": failed} for sent, failed in counters)
    assert capacities_over_time("ath9k", *readings) == [200, 200, 50, 50, 200]


@pytest.mark.parametrize(
    ("driver", "failed"),
    [
        ("mt7915e", 620),
        ("mt798x-wmac", 620),
        ("mt7996e", 620),
        ("mt7915e", 20),
        ("mt7921e", 20),
        ("ath9k", 20),
    ],
)
def test_retries_cost_airtime_once_however_the_driver_counts_them(driver, failed):
    later = {"tx_packets": 1000, "tx_retries": 600, "tx_failed": failed}
    assert capacities_over_time(driver, {"tx_packets": 0}, later) == [200, 200 * 980 / 1600]


def test_one_frame_at_a_trial_rate_leaves_capacity_alone_and_a_lasting_drop_counts():
    slow = {"tx_bitrate": "13.0 MBit/s"}
    assert capacities_over_time("ath9k", {}, slow, {}, slow, slow) == [200, 200, 200, 8.9, 8.9]


@pytest.mark.parametrize(
    ("fields", "dbm"),
    [
        ({"signal": "-70 dBm", "last_ack_signal": "-33 dBm"}, -70),
        ({"signal": "-70 dBm", "signal_avg": "-68 [0, -68] dBm"}, -68),
        ({"signal": "0 [0, -97, -95, -95] dBm"}, -97),
        ({"signal": "0 [0, 0] dBm"}, None),
        ({"signal": None}, None),
        ({"mesh_plink": "LISTEN"}, -61),
        ({"inactive_time": "95000 ms"}, None),
    ],
)
def test_signal_ignores_unused_antennas_and_silent_stations(fields, dbm):
    assert peer(**fields).signal_dbm == dbm


def test_a_value_may_follow_its_colon_without_a_space():
    text = station(signal=None) + "\tlast ack signal:-44 dBm\n\tsignal avg:-47 dBm\n"
    assert iw.parse_stations(text)[PEER].signal_dbm == -47


def test_each_interface_keeps_its_own_radio_and_channel():
    unnamed = "\tUnnamed/non-netdev interface\n\t\ttype P2P-device\n\t\tchannel 1 (2412 MHz), width: 20 MHz\n"
    text = f"phy#1\n{interface('m', 'mesh point', None, chr(9))}{unnamed}phy#0\n"
    assert iw.parse_interfaces(text + interface("ap", "AP", "5975.0", "\t")) == {
        "m": iw.Wdev("m", 1, "mesh point", None, None),
        "ap": iw.Wdev("ap", 0, "AP", 5975, 20, 5975),
    }
    assert iw.parse_interfaces(interface("m", "mesh point", 5200))["m"].phy == 3


def test_the_survey_is_that_of_the_channel_in_use():
    scanned = survey(5200, in_use=False, active=26, busy=25, transmit=0)
    assert iw.parse_survey(scanned + survey(active=900, busy=90, transmit=9)) == iw.Survey(
        5180, 900, 90, None, 9
    )
    assert iw.parse_survey(scanned + survey()) is None


def test_of_several_channels_in_use_the_survey_is_the_interfaces_own():
    text = survey(2437, active=900, busy=800, transmit=0) + survey(5200, active=900, busy=9, transmit=0)
    assert iw.parse_survey(text, 5200).busy == 9
    assert iw.parse_survey(text, 5955) is None


def test_on_ath10k_frames_of_the_next_hops_are_not_taken_for_noise():
    loaded = (
        {"active": 10_000, "busy": 8000, "receive": 2000, "transmit": 2000},
        {"rx_duration": "2000000 us"},
    )
    assert (foreign(START, loaded, driver="ath10k_ahb"), foreign(START, loaded, driver="ath9k")) == (0, 0.4)


def test_an_idle_radio_counts_all_busy_time_as_foreign():
    assert foreign(START, ({"active": 10_000, "busy": 4000, "receive": 3500, "transmit": 0}, None)) == 0.4


@pytest.mark.parametrize(
    "counters", [{"rx_duration": "3000000 us"}, {"rx_bytes": 45_000_000}], ids=["timed", "estimated"]
)
def test_our_own_load_and_its_next_hop_are_not_foreign(counters):
    loaded = {"active": 10_000, "busy": 9000, "receive": 6000, "transmit": 3000}
    assert foreign(START, (loaded, counters)) == 0


def test_foreign_airtime_holds_still_when_our_own_load_begins():
    idle = {"active": 10_000, "busy": 2000, "receive": 2000, "transmit": 0}, {"rx_duration": "0 us"}
    loaded = (
        {"active": 20_000, "busy": 10_000, "receive": 8000, "transmit": 2000},
        {"rx_duration": "2000000 us"},
    )
    assert foreign(START, idle, loaded) == 0.2


def test_noise_that_is_no_frame_is_foreign_even_under_load():
    assert foreign(START, ({"active": 10_000, "busy": 9000, "receive": 1000, "transmit": 3000}, None)) == 0.5


@pytest.mark.parametrize(
    "times",
    [
        {"active": 26, "busy": 21, "transmit": 0},
        {"active": 10_000, "busy": 2**64 - 5, "transmit": 0},
        {"active": 10_000, "busy": 100, "transmit": 2**64 - 5},
        {},
    ],
    ids=["brief", "busy underflows", "transmit underflows", "no counters"],
)
def test_an_unusable_survey_gives_no_figure(times):
    assert foreign(START, (times, None)) is None


def test_a_counter_that_wraps_costs_one_figure():
    samples = [
        ({"active": active, "busy": active // 2, "transmit": 0}, None) for active in (2**32, 2000, 6000)
    ]
    assert (foreign(*samples[:2]), foreign(*samples)) == (None, 0.5)


EVERYTHING = (
    interface("mesh0", "mesh point", 5180)
    + station(expected_throughput="9.5Mbps", rx_duration="70 us")
    + survey(active=9000, busy=900, receive=500, transmit=100)
    + PHY
    + REG
)


@settings(max_examples=300)
@given(damaged(EVERYTHING))
def test_damaged_output_still_gives_a_valid_report(data):
    text = data.decode(errors="replace")
    card = legal.within(parse_phy(text), legal.parse_domains(text), 3)
    offer = offer_of(card.channels, Interface("mesh0", allow_radar=True), outdoors=False)
    wdev = next(iter(iw.parse_interfaces(text).values()), iw.Wdev("", 0, "", None, None))
    stations, airtime = iw.parse_stations(text), ForeignAirtime()
    airtime.update(iw.parse_survey(survey(**START[0])), iw.parse_stations(station()))
    airtime.update(iw.parse_survey(text), stations)
    port = Port(
        mac=PEER,
        name="mesh0",
        mhz=wdev.mhz,
        width_mhz=wdev.width_mhz,
        tx_dbm=wdev.tx_dbm,
        frequencies=offer.frequencies,
        radar_frequencies=offer.radar_frequencies,
        blocks=offer.blocks,
        power_limits=offer.power_limits,
        foreign_airtime=airtime.share,
        peers=tuple(
            Peer(mac, True, each.mbps, each.signal_dbm) for mac, each in Capacities().update(stations).items()
        ),
    )
    assert decode(Port, encode(port), 10_000) == port
