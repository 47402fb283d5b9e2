"""What the agent makes of iw's output, one quirk at a time."""

import pytest
from hypothesis import given, settings

from meshloom_agent.radio import iw, legal
from meshloom_agent.radio.airtime import ForeignAirtime
from meshloom_agent.radio.capacity import Capacities
from meshloom_schemas.codec import decode, encode
from meshloom_schemas.wire import Peer, Port
from tests.support.fuzzing import damaged
from tests.support.iw_output import PEER, PHY, REG, interface, phy, station, survey


def peer(driver="ath9k", **fields):
    return Capacities(driver).update(iw.parse_stations(station(**fields)))[PEER]


def foreign(*samples):
    """Each sample is a survey's times, and the peer's counters or None."""
    airtime = ForeignAirtime()
    for times, counters in samples:
        stations = iw.parse_stations(station(**counters)) if counters else {}
        airtime.update(iw.parse_survey(survey(**times)), stations)
    return airtime.share


START = {"active": 0, "busy": 0, "receive": 0, "transmit": 0}, {"rx_duration": "0 us"}


@pytest.mark.parametrize(
    ("fields", "mbps"),
    [
        ({"expected_throughput": "41.5Mbps"}, 41.5),
        ({}, 30),
        ({"indent": " " * 8}, 30),
        ({"expected_throughput": "0.0Mbps"}, 30),
        ({"tx_bitrate": "780.0 MBit/s VHT-MCS 9 80MHz VHT-NSS 2"}, 260),
        ({"tx_bitrate": "270.0 MBit/s 40MHz HE-MCS 5 HE-NSS 2 HE-GI 1 HE-DCM 0"}, 90),
        ({"tx_bitrate": "(unknown)"}, 0),
        ({"tx_bitrate": None}, 0),
        ({"mesh_plink": "BLOCKED"}, 0),
        ({"mesh_plink": "LISTEN"}, 0),
        ({"authorized": "no"}, 0),
        ({"mesh_plink": None}, 30),
    ],
)
def test_capacity_is_expected_throughput_or_a_third_of_the_bitrate(fields, mbps):
    assert peer(**fields).mbps == pytest.approx(mbps)


def test_six_megabits_is_a_placeholder_on_ath10k_and_the_truth_elsewhere():
    assert peer("ath10k_pci", tx_bitrate="6.0 MBit/s").mbps == pytest.approx(40)
    assert peer("mt7915e", tx_bitrate="6.0 MBit/s").mbps == pytest.approx(2)


def test_recent_unicast_loss_lowers_capacity_and_a_reset_counter_does_not():
    capacities = Capacities("ath9k")
    counters = (1000, 900), (1010, 910), (1100, 975), (5, 0), (105, 0)
    dumps = (iw.parse_stations(station(tx_packets=sent, tx_failed=failed)) for sent, failed in counters)
    assert [capacities.update(dump)[PEER].mbps for dump in dumps] == pytest.approx([30, 30, 7.5, 7.5, 30])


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
        "ap": iw.Wdev("ap", 0, "AP", 5975, 20),
    }
    assert iw.parse_interfaces(interface("m", "mesh point", 5200))["m"].phy == 3


def test_only_channels_where_a_mesh_may_start_are_offered():
    found = legal.parse_phy(
        phy(
            "904 MHz [-300] (30.0 dBm)",
            "2412.0 MHz [1] (20.0 dBm)",
            "2467 MHz [12] (20.0 dBm) (no IR)",
            "2472 MHz [13] (20.0 dBm) (passive scanning, no IBSS)",
            "2484 MHz [14] (20.0 dBm)",
            "5260 MHz [52] (20.0 dBm) (radar detection)\n\t\t\t  DFS state: usable (for 12 sec)",
            "5280 MHz [56] (20.0 dBm) (radar detection)\n\t\t\t  DFS state: unavailable (for 9 sec)",
            "5300 MHz [60] (20.0 dBm) (no IR, radar detection)",
            "5745 MHz [149] (disabled)",
            "5955.0 MHz [1] (23.0 dBm)",
            "58320 MHz [1] (40.0 dBm)",
        )
    )
    assert found == legal.Phy(can_mesh=True, has_ht=True, plain=(2412, 5955), radar=(5260,))


def test_mesh_point_among_the_frame_types_is_not_the_mode():
    assert not legal.parse_phy(phy(modes=["managed", "AP"])).can_mesh


def test_the_routers_country_narrows_a_card_from_another():
    domains = legal.parse_domains(REG)
    card = legal.Phy(True, True, plain=(2412, 5180, 5260, 5720, 5745), radar=(5500,))
    assert (domains[None].country, domains[3].country) == ("DE", "CA")
    assert legal.within(card, domains[None]) == legal.Phy(True, True, (2412, 5180), (5260, 5500))
    assert legal.within(card, legal.Domain("00", ())) == card


def test_the_survey_is_that_of_the_channel_in_use():
    scanned = survey(5200, in_use=False, active=26, busy=25, transmit=0)
    assert iw.parse_survey(scanned + survey(active=900, busy=90, transmit=9)) == iw.Survey(
        5180, 900, 90, None, 9
    )
    assert iw.parse_survey(scanned + survey()) is None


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
    channels = legal.within(legal.parse_phy(text), legal.parse_domains(text).get(None))
    stations, airtime = iw.parse_stations(text), ForeignAirtime()
    airtime.update(iw.parse_survey(survey(**START[0])), iw.parse_stations(station()))
    airtime.update(iw.parse_survey(text), stations)
    port = Port(
        mac=PEER,
        name="mesh0",
        mhz=next((each.mhz for each in iw.parse_interfaces(text).values()), None),
        frequencies=channels.plain,
        radar_frequencies=channels.radar,
        foreign_airtime=airtime.share,
        peers=tuple(
            Peer(mac, True, each.mbps, each.signal_dbm)
            for mac, each in Capacities("").update(stations).items()
        ),
    )
    assert decode(Port, encode(port), 10_000) == port
