"""The radio parsers on output from real routers."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

from meshloom_agent.config import Interface
from meshloom_agent.radio import iw, legal
from meshloom_agent.radio.airtime import ForeignAirtime
from meshloom_agent.radio.capacity import Capacities
from meshloom_agent.radio.card import read_card
from meshloom_agent.radio.drivers import quirks_of
from meshloom_agent.radio.offer import offer_of
from meshloom_agent.radio.phy import Channel, Phy, parse_phy
from tests.support.iw_output import station


def sample(name):
    return Path(os.environ["MESHLOOM_SHARED"], "samples/radio", f"{name}.txt").read_text()


def case(name):
    return Path(os.environ["MESHLOOM_SHARED"], "cases/radio", f"{name}.txt").read_text()


def offered(phy, outdoors=False):
    return offer_of(phy.channels, Interface("mesh0", allow_radar=True), outdoors=outdoors)


def summary(phy):
    return phy.can_mesh, offered(phy).frequencies, offered(phy).radar_frequencies, offered(phy).widths_mhz


def span(first, last, step=20):
    return tuple(range(first, last + 1, step))


@pytest.mark.parametrize(
    ("name", "driver", "mbps", "dbm"),
    [
        ("ap-ath10k", "ath10k_pci", 15.7, -57),
        ("mesh-blocked-nanostation", "ath9k", 0, -37),
        ("mesh-he-mt7915", "mt7915e", 90.8, -42),
        ("mesh-ht-mt76", "mt76x2e", 8.85, -29),
        ("mesh-ht20-libremesh", "ath9k", 2.197, -14),
        ("mesh-legacy-6mbit", "", 4.2, -21),
        ("mesh-vht80-mt7986", "mt798x-wmac", 390, -52),
    ],
)
def test_stations(name, driver, mbps, dbm):
    (peer,) = Capacities(quirks_of(driver)).update(iw.parse_stations(sample(f"station-{name}"))).values()
    assert (peer.mbps, peer.signal_dbm) == (pytest.approx(mbps, rel=0.02), dbm)


def test_interfaces():
    found = iw.parse_interfaces(sample("dev-mesh-and-ap")).values()
    assert [(each.name, each.phy, each.kind, each.chandef) for each in found] == [
        ("wlp1s0", 0, "mesh point", None),
        ("wlp1s0-1", 0, "AP", iw.Chandef(5805, 20, 5805)),
    ]


def test_surveys():
    assert iw.parse_survey(sample("survey-ath9k")) == iw.Survey(
        2437, 1704490481, 945335227, 584372518, 310956458
    )
    assert iw.parse_survey(sample("survey-ath10k-ct-no-counters")) is None


def test_phys():
    ath9k, ath10k = map(parse_phy, sample("phy-archer-c7-ath9k-ath10k").split("Wiphy")[1:])
    assert summary(ath9k) == (True, span(2412, 2472, 5), (), (20,))
    assert summary(ath10k) == (True, span(5180, 5240), span(5260, 5320) + span(5500, 5700), (20, 40, 80))
    assert summary(parse_phy(sample("phy-mt7612u-noir"))) == (True, span(2412, 2462, 5), (), (20,))
    plain = span(2412, 2462, 5) + span(5180, 5240) + span(5745, 5825)
    radar = span(5260, 5320) + span(5500, 5720)
    assert summary(parse_phy(sample("phy-mt7925-6ghz"))) == (False, plain, radar, (20, 40, 80))


def test_countries():
    domains = legal.parse_domains(sample("reg-ath10k-global-it-phy-us"))
    assert {phy: domain.country for phy, domain in domains.items()} == {None: "IT", 1: "US"}
    card = Phy(True, True, dict.fromkeys((2472, 5180, 5260, 5745, 5885, 5955, 6435), Channel()))
    assert summary(legal.within(card, domains, 1))[1:3] == ((2472, 5180, 5745, 5955), (5260,))
    assert summary(legal.within(card, {None: domains[1]}, 1))[1:3] == ((5180, 5745), (5260,))


def capacity(*names):
    capacities = Capacities(quirks_of("mt7915e"))
    return [capacities.update(iw.parse_stations(case(name))) for name in names][-1].popitem()[1].mbps


def test_mt7915_and_the_two_releases():
    assert capacity("mt7915-retries-1", "mt7915-retries-2") == pytest.approx(117, abs=0.5)
    assert capacity("same-link-24.10") == capacity("same-link-25.12") == pytest.approx(400.3)


def test_ath10k():
    airtime = ForeignAirtime(quirks_of("ath10k_pci"))
    for number, received in (1, "0 us"), (2, "2250000 us"):
        airtime.update(
            iw.parse_survey(case(f"ath10k-survey-{number}")), iw.parse_stations(station(rx_duration=received))
        )
    assert airtime.share == 0
    assert not parse_phy(case("phy-ath10k-ct-wave1")).can_mesh


def test_germany():
    phy = legal.within(parse_phy(case("phy-de")), legal.parse_domains(case("reg-de")), 0)
    limits = {each.dbm: each.frequencies for each in offered(phy).power_limits}
    assert (offered(phy).indoor_frequencies, limits) == (
        (5180, 5240),
        {13: (5745,), 23: (5180, 5240), 26: (5500,)},
    )
    assert offered(phy, outdoors=True).frequencies == (5745,)


def test_a_wiphy_with_three_radios():
    outputs = {"dev": case("multi-radio-wiphy/iw-dev"), "phy#0": case("multi-radio-wiphy/iw-phy"), "reg": ""}
    card = read_card(
        SimpleNamespace(read=lambda command: outputs[command[1]]),
        iw.parse_interfaces(outputs["dev"])["mesh1"],
    )
    airtime = ForeignAirtime()
    for number in 1, 2:
        airtime.update(iw.parse_survey(case(f"multi-radio-wiphy/survey-{number}"), 5180), {})
    assert (list(card.channels), card.shared_with, airtime.share) == ([5180, 5200], None, 0.02)
