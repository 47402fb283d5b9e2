"""The contention model's weights and levels. `test_delivery.py` checks them against ns-3."""

import math
import random
from itertools import combinations

import numpy as np
import pytest

import meshloom
from meshloom_controller.planning.model.contention import Contention
from meshloom_controller.planning.model.signals import estimate_signals
from meshloom_testbed import generator

A, B, C, D = range(4)


def two_links(signals, mbps=(20, 20), **fields):
    """The links a-b and c-d. Pairs that `signals` leaves out are silent."""
    levels = dict.fromkeys(map("".join, combinations("abcd", 2)), -130) | {"ab": -80, "cd": -80} | signals
    return meshloom.load(
        {
            "nodes": [{"id": node} for node in "abcd"],
            "links": [
                {"source": a, "target": b, "mbps": m} for (a, b), m in zip(("ab", "cd"), mbps, strict=True)
            ],
            "signals": [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in levels.items()],
        },
        **fields,
    )


def weight(scenario, band=None):
    return Contention(scenario).between([(A, B)], [(C, D)], band).item()


def test_a_hidden_sender_weighs_more_than_a_heard_one_and_fades_with_its_level():
    heard = weight(two_links({"bc": -80, "ac": -85}))
    hidden = [weight(two_links({"bc": dbm})) for dbm in (-80, -93, -96, -100)]
    assert 1 <= heard < 1.5 < hidden[0]
    assert hidden[0] > hidden[1] > hidden[2] > hidden[3] == 0


def test_a_strong_link_ignores_a_faint_sender_that_harms_a_weak_one():
    assert weight(two_links({"bc": -93, "ab": -50})) == 0 < weight(two_links({"bc": -93}))


def test_a_link_that_can_slow_down_suffers_less_than_one_at_the_edge_of_hearing():
    middling, weak = (weight(two_links({"bc": -95, "ab": dbm})) for dbm in (-76, -89))
    assert 0 < 3 * middling < weak


def test_a_faster_hidden_sender_weighs_more_in_the_band_where_it_is_faster():
    scenario = two_links({"bc": -94}).to_data()
    scenario["links"][0]["bands"] = {"2.4": 5, "5": 20}
    scenario = meshloom.load(scenario, channels=[1, 36])
    assert weight(scenario, "2.4") > 2 * weight(scenario, "5")


@pytest.mark.parametrize(("stated", "least"), [({}, 0), ({"heard": [["a", "d"]]}, 1), ({"range_m": 60}, 1)])
def test_stated_interference_counts_whatever_the_signals_say(stated, least):
    nodes = [{"id": node, "x": 50 * place, "y": 0} for place, node in enumerate("abcd")]
    assert weight(two_links({}, nodes=nodes, interference=stated)) == least


def variants():
    placed = meshloom.load(generator.lab(30, 1, seed=3), interference={})
    at = {node.id: (node.x, node.y) for node in placed.nodes}
    true = {(a, b): -30 - 30 * math.log10(math.dist(at[a], at[b])) for a, b in combinations(at, 2)}
    signals = [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in true.items() if dbm >= -90]
    unplaced = [{"id": name} for name in at]
    return list(true.values()), {
        "positions": placed,
        "both": meshloom.load(placed, signals=signals),
        "signals": meshloom.load(placed, signals=signals, nodes=unplaced),
        "some positions": meshloom.load(
            placed, signals=signals, nodes=unplaced[:9] + placed.to_data()["nodes"][9:]
        ),
        "neither": meshloom.load(placed, nodes=unplaced),
    }


TRUE_DBM, VARIANTS = variants()


@pytest.mark.parametrize(
    ("known", "mean_error_db"),
    [("both", 0.2), ("some positions", 1.5), ("signals", 1.5), ("positions", 1.5), ("neither", 4)],
)
def test_the_levels_of_unheard_pairs_are_estimated(known, mean_error_db):
    found = estimate_signals(VARIANTS[known]).dbm[np.triu_indices(30, 1)]
    errors = [abs(guess - dbm) for guess, dbm in zip(found, TRUE_DBM, strict=True) if -99 < dbm < -90]
    assert len(errors) > 50
    assert np.mean(errors) < mean_error_db


@pytest.mark.parametrize("known", VARIANTS)
def test_every_form_of_the_weights_has_the_same_numbers_at_any_scale(known):
    model = Contention(VARIANTS[known])
    dense = model.among(model.arcs)
    for table, expected in (model.table(), dense), (model.table().transposed(), dense.T):
        unpacked = np.zeros_like(dense)
        unpacked[np.repeat(np.arange(len(dense)), np.diff(table.starts)), table.others] = table.weights
        assert np.array_equal(unpacked, expected)
    shares_a_node = [[bool({*one} & {*other}) for other in model.arcs] for one in model.arcs]
    assert dense[np.array(shares_a_node)].min() >= 1
    links = [link.to_data() | {"mbps": link.mbps * 100} for link in VARIANTS[known].links]
    assert np.array_equal(Contention(meshloom.load(VARIANTS[known], links=links)).among(model.arcs), dense)


def test_a_cable_is_no_arc_and_brings_no_radios_closer():
    links = [{"source": a, "target": b, "mbps": 20, "wired": a == "b"} for a, b in ("ab", "bc", "cd")]
    scenario = meshloom.load({"nodes": [{"id": node} for node in "abcd"], "links": links})
    assert Contention(scenario).arcs == [(A, B), (B, A), (C, D), (D, C)]
    assert weight(scenario) == 0
    assert not Contention(meshloom.load(scenario, links=links[1:2])).table().weights.size


@pytest.mark.parametrize("exponent", [2.4, 3.6])
def test_the_path_loss_is_fitted_where_positions_and_signals_are_both_known(exponent):
    chance = random.Random(0)
    points = generator.scatter(30, chance, 300)
    pairs = list(combinations(range(30), 2))
    true = {(a, b): -90 - 10 * exponent * math.log10(math.dist(points[a], points[b]) / 90) for a, b in pairs}
    scenario = {
        "nodes": [{"id": node, "x": x, "y": y} for node, (x, y) in enumerate(points)],
        "links": [],
        "signals": [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in true.items() if dbm >= -90],
    }
    found = estimate_signals(meshloom.load(scenario)).dbm
    assert max(abs(found[pair] - true[pair]) for pair in pairs) < 1
