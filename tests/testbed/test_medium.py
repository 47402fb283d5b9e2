"""The medium's calibration on a virtual clock, where it must be exact."""

import random
from collections import Counter
from itertools import pairwise

import pytest

from meshloom_controller.planning.model.network import Network
from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import Scenario
from meshloom_testbed import generator
from meshloom_testbed.emulation.airtime import QUEUE_FRAMES
from meshloom_testbed.emulation.inventory import Inventory
from meshloom_testbed.emulation.medium import RETUNE_S, Medium
from meshloom_testbed.emulation.options import Options

BROADCAST = "ff:ff:ff:ff:ff:ff"


def chain(length, mbps=12, radios=1, **rules):
    return {
        "nodes": [{"id": str(node), "radios": radios} for node in range(length)],
        "links": [{"source": str(a), "target": str(b), "mbps": mbps} for a, b in pairwise(range(length))],
        **rules,
    }


def powered(scenario, **options):
    medium = Medium(Inventory(Scenario.model_validate(scenario), Options(**options)))
    for node in range(len(medium.devices)):
        medium.power(node, on=True)
    return medium


def frame(to, sender=0, size=1500, traffic_class=0, ipv6=False):
    if ipv6:
        header = bytes((0x86, 0xDD, 0x60 | traffic_class >> 4, traffic_class << 4 & 0xFF))
    else:
        header = bytes((0x08, 0x00, 0x45, traffic_class))
    return bytes.fromhex(to.replace(":", "")) + sender.to_bytes(6) + header + bytes(size - 2)


def mac(medium, node, port=0):
    return medium.devices[node][port].port.mac


def carried(medium, offers, start=0.0, seconds=2.0, step=0.001, port=0):
    """Offer Mbit/s on each link (a, b), and return what each delivers."""
    packets = {link: frame(mac(medium, link[1], port), number) for number, link in enumerate(offers)}
    owed, arrived = Counter(), Counter()
    for tick in range(round(seconds / step)):
        now = start + tick * step
        for link, mbps in offers.items():
            owed[link] += mbps * 1e6 * step / 12_000
            while owed[link] >= 1:
                owed[link] -= 1
                medium.send(medium.devices[link[0]][port], packets[link], now)
        for _, frames in medium.advance(now + step):
            arrived.update(frames)
    return [arrived[packets[link]] * 12_000 / seconds / 1e6 for link in offers]


def about(*rates):
    return pytest.approx(list(rates), rel=0.02, abs=0.02)


def heard_by(medium, sender, to, now=100.0):
    medium.send(medium.devices[sender][0], frame(to), now)
    return {receiver for receiver, frames in medium.advance(now + 1) if frames}


def retuned(medium, channel, *nodes):
    for node in nodes:
        medium.tune(medium.devices[node][0], channel, -RETUNE_S)
    list(medium.advance(0.0))
    return medium


@pytest.mark.parametrize("mbps", [1, 12, 150])
def test_a_link_carries_its_rate_and_no_more(mbps):
    assert carried(powered(chain(2, mbps)), {(0, 1): 2 * mbps}) == about(mbps)


def test_a_caller_that_wakes_late_costs_no_rate():
    assert carried(powered(chain(2)), {(0, 1): 24}, step=0.05) == about(12)


def test_each_direction_has_its_own_rate():
    scenario = chain(2)
    scenario["links"].append({"source": "1", "target": "0", "mbps": 6})
    assert carried(powered(scenario), {(1, 0): 20}) == about(6)


def test_both_directions_share_the_air():
    assert carried(powered(chain(2)), {(0, 1): 20, (1, 0): 20}) == about(6, 6)


def test_a_light_sender_gets_all_it_asks_and_a_heavy_one_the_rest():
    assert carried(powered(chain(4)), {(0, 1): 2, (2, 3): 30}) == about(2, 10)


def test_the_peers_of_one_radio_take_turns():
    assert carried(powered(chain(3)), {(1, 0): 50, (1, 2): 8}) == about(6, 6)


def test_links_on_other_channels_do_not_share():
    assert carried(retuned(powered(chain(4)), 40, 2, 3), {(0, 1): 20, (2, 3): 20}) == about(12, 12)


@pytest.mark.parametrize(
    ("offers", "expected"),
    [
        ({(0, 1): 20, (4, 5): 20}, (12, 12)),
        ({(0, 1): 20, (2, 3): 20}, (6, 6)),
        ({(0, 1): 20, (2, 3): 20, (4, 5): 20}, (6, 6, 6)),
        ({(0, 1): 20, (2, 3): 3, (4, 5): 20}, (9, 3, 9)),
        ({(0, 1): 20, (2, 3): 20, (4, 5): 20, (6, 7): 20}, (6, 6, 6, 6)),
    ],
)
def test_overlapping_collision_domains_share_only_where_they_overlap(offers, expected):
    assert carried(powered(chain(8)), offers) == about(*expected)


@pytest.mark.parametrize(
    ("interference", "each"),
    [
        ({"hops": 1}, 12),
        ({"hops": 3}, 6),
        ({"heard": [["1", "4"]]}, 6),
        ({"range_m": 30}, 6),
        ({"range_m": 29}, 12),
    ],
)
def test_the_scenario_says_what_interferes(interference, each):
    scenario = chain(6, interference=interference)
    for place, node in enumerate(scenario["nodes"]):
        node.update(x=10 * place, y=0)
    assert carried(powered(scenario), {(0, 1): 20, (4, 5): 20}) == about(each, each)


@pytest.mark.parametrize("seed", range(4))
def test_any_load_that_the_airtime_rule_allows_is_carried(seed):
    scenario = generator.lab(30, 1, seed=seed)
    network, draw = Network(scenario), random.Random(seed)
    shares = {link: draw.uniform(0.2, 1) for link in draw.sample(sorted(network.arcs), 15)}
    peak = max(
        sum(share for other, share in shares.items() if network.zone(*link) & set(other)) for link in shares
    )
    offers = {link: share / peak * network.arcs[link].mbps for link, share in shares.items()}
    assert carried(powered(scenario), offers, seconds=3) == about(*offers.values())


def test_other_networks_take_their_share():
    scenario = chain(2)
    scenario["nodes"][1]["foreign_airtime"] = {36: 0.25}
    medium = powered(scenario)
    assert carried(medium, {(0, 1): 20}) == about(9)
    assert medium.reading(medium.devices[1][0])["foreign_airtime"] == 0.25


def test_a_link_exists_only_on_its_bands():
    scenario = chain(2, channels=[36, 1])
    scenario["links"][0]["bands"] = {"2.4": 6}
    assert carried(powered(scenario), {(0, 1): 20}) == about(0)
    assert carried(retuned(powered(scenario), 1, 0, 1), {(0, 1): 20}) == about(6)


def test_a_cable_carries_its_rate_both_ways_at_once():
    scenario = chain(2)
    scenario["links"][0]["wired"] = True
    medium = powered(scenario)
    assert carried(medium, {(0, 1): 20, (1, 0): 20}, port=1) == about(12, 12)
    assert medium.reading(medium.devices[0][1])["assumed_mbps"] == 12
    assert medium.reading(medium.devices[0][0])["stations"] == {}


def test_frames_reach_only_neighbours_on_the_same_channel():
    medium = powered(chain(4))
    assert heard_by(medium, 1, BROADCAST) == {mac(medium, 0), mac(medium, 2)}
    assert heard_by(medium, 1, mac(medium, 2)) == {mac(medium, 2)}
    assert heard_by(medium, 1, mac(medium, 3)) == set()
    assert heard_by(retuned(medium, 40, 2), 1, BROADCAST) == {mac(medium, 0)}


def test_a_queue_is_finite():
    medium = powered(chain(2))
    for _ in range(1000):
        medium.send(medium.devices[0][0], frame(mac(medium, 1)), 0.0)
    assert sum(len(frames) for _, frames in medium.advance(10.0)) == QUEUE_FRAMES + 1


@pytest.mark.parametrize("ipv6", [False, True])
@pytest.mark.parametrize(("traffic_class", "passes"), [(0xC0, True), (0xA0, True), (0x60, False)])
def test_voice_and_video_overtake_a_full_queue(ipv6, traffic_class, passes):
    medium = powered(chain(2))
    probe = frame(mac(medium, 1), size=100, traffic_class=traffic_class, ipv6=ipv6)
    for each in [*[frame(mac(medium, 1))] * 1000, probe]:
        medium.send(medium.devices[0][0], each, 0.0)
    assert any(probe in frames for _, frames in medium.advance(0.005)) == passes


@pytest.mark.parametrize(("traffic_class", "ratio"), [(0xA0, 3), (0x20, 0.5)])
def test_access_categories_share_saturated_air_unequally(traffic_class, ratio):
    medium = powered(chain(2))
    plain, marked = (frame(mac(medium, 1), size=150, traffic_class=each) for each in (0, traffic_class))
    arrived = Counter()
    for tick in range(500):
        for each in [plain, marked] * 10:
            medium.send(medium.devices[0][0], each, tick / 1000)
        arrived.update(each for _, frames in medium.advance((tick + 1) / 1000) for each in frames)
    assert arrived[marked] / arrived[plain] == pytest.approx(ratio, rel=0.15)


def test_a_retune_drops_carrier_and_the_queue_for_a_moment():
    medium = powered(chain(2))
    radio = medium.devices[0][0]
    for _ in range(100):
        medium.send(radio, frame(mac(medium, 1)), 0.0)
    for node in (0, 1):
        medium.tune(medium.devices[node][0], 40, 0.0)
    assert list(medium.advance(RETUNE_S / 2)) == []
    assert (radio.has_carrier, medium.reading(radio)["mhz"]) == (False, None)
    assert list(medium.advance(RETUNE_S)) == []
    assert (radio.has_carrier, medium.reading(radio)["mhz"]) == (True, 5200)
    assert carried(medium, {(0, 1): 20}, start=RETUNE_S) == about(12)


def test_a_cut_or_dead_peer_hears_nothing_but_stays_listed():
    medium = powered(chain(3))
    medium.impair(1, 0, cut=True)
    medium.power(2, on=False)
    assert heard_by(medium, 1, BROADCAST) == set()
    assert heard_by(medium, 0, BROADCAST) == {mac(medium, 1)}
    assert medium.reading(medium.devices[1][0])["stations"] == {mac(medium, 0): 12, mac(medium, 2): 12}


def test_a_degraded_link_is_slower_and_lossy():
    medium = powered(chain(2))
    medium.impair(0, 1, mbps=6.0, loss=0.5)
    assert carried(medium, {(0, 1): 20}, seconds=8) == pytest.approx([3], rel=0.06)
    assert medium.reading(medium.devices[0][0])["stations"] == {mac(medium, 1): 6}
    with pytest.raises(InputError, match="no link joins '0' and '0'"):
        medium.impair(0, 0, cut=True)


@pytest.mark.parametrize(("fault", "reported"), [("refuse", 5180), ("lie", 5200)])
def test_a_faulty_radio_stays_where_it_is(fault, reported):
    medium = powered(chain(2))
    radio = medium.devices[0][0]
    radio.fault, radio.faulty_channels = fault, (40,)
    assert retuned(medium, 40, 0).reading(radio)["mhz"] == reported
    assert heard_by(medium, 0, BROADCAST) == {mac(medium, 1)}
    assert retuned(medium, 44, 0).reading(radio)["mhz"] == 5220
    assert (radio.retunes, radio.failed_retunes) == (1, 1)


def signals_at(medium, node):
    return medium.reading(medium.devices[node][0])["signals"]


def with_signals(scenario, **levels):
    """Each keyword names a sender and a listener, as in `n0_n2`."""
    rows = [(*name.replace("n", "").split("_"), dbm) for name, dbm in levels.items()]
    return scenario | {"signals": [{"source": a, "target": b, "dbm": dbm} for a, b, dbm in rows]}


def test_a_radio_reports_the_signal_of_every_radio_that_it_hears_on_its_channel():
    medium = powered(with_signals(chain(4), n0_n1=-60, n1_n0=-64, n0_n2=-85, n0_n3=-95))
    assert signals_at(medium, 0) == {mac(medium, 1): -64, mac(medium, 2): -85}
    assert signals_at(medium, 1)[mac(medium, 0)] == -60
    assert medium.reading(medium.devices[0][0])["stations"].keys() == {mac(medium, 1)}
    assert heard_by(medium, 2, BROADCAST) == {mac(medium, 1), mac(medium, 3)}
    medium.changed.clear()
    assert signals_at(retuned(medium, 40, 2), 0).keys() == {mac(medium, 1)}
    assert 0 in medium.changed


def test_of_dead_radios_only_a_peer_keeps_its_signal():
    medium = powered(with_signals(chain(3), n0_n1=-60, n0_n2=-85))
    for node in 1, 2:
        medium.power(node, on=False)
    assert signals_at(medium, 0) == {mac(medium, 1): -60}


def test_signals_that_the_scenario_leaves_out_fall_with_distance():
    scenario = chain(4)
    for node, x in zip(scenario["nodes"], (0, 10, 45, 95), strict=True):
        node.update(x=x, y=0)
    medium = powered(scenario)
    heard = signals_at(medium, 0)
    assert heard.keys() == {mac(medium, 1), mac(medium, 2)}
    assert heard[mac(medium, 1)] > heard[mac(medium, 2)] + 10


@pytest.mark.parametrize(("dbm", "each"), [(-85, 6), (-95, 12)])
def test_nodes_that_hear_each_other_take_turns(dbm, each):
    assert carried(powered(with_signals(chain(6), n1_n4=dbm)), {(0, 1): 20, (4, 5): 20}) == about(each, each)
