"""What is decided before ns-3 runs: refusals, the kind of radio, and the levels between nodes."""

import random
import shutil
from itertools import combinations

import numpy as np
import pytest

import meshloom
from meshloom_testbed.generator import scatter
from meshloom_testbed.ns3.calibration import RateCurve
from meshloom_testbed.ns3.process import run
from meshloom_testbed.ns3.propagation import by_distance, levels
from meshloom_testbed.ns3.settings import Phy, Settings

CURVE = RateCurve(tuple(range(-90, -70)), tuple(range(6, 26)))
LINE = {
    "nodes": [{"id": node, "radios": 1} for node in "abc"],
    "links": [{"source": "a", "target": "b", "mbps": 9}, {"source": "b", "target": "c", "mbps": 9}],
    "demands": [{"id": "d", "source": "a", "target": "c", "mbps": 1}],
}
ROUTE = {"demand": "d", "mbps": 1, "nodes": ["a", "b", "c"], "channels": [36, 36]}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"demand": "x"}, "unknown demand, 'x'"),
        ({"nodes": ["c", "b", "a"]}, "does not lead from 'a' to 'c'"),
        ({"nodes": ["a", "z", "c"]}, "from 'a' to 'z', which no link joins"),
        ({"channels": [36]}, "one channel for each hop"),
        ({"channels": [36, None]}, "no channel to the link 'b' to 'c'"),
        ({"channels": [36, 40]}, r"'b' has too few radios for channels \[36, 40\]"),
    ],
)
def test_a_plan_for_another_mesh_is_refused(change, complaint):
    with pytest.raises(meshloom.InputError, match=complaint):
        meshloom.simulate(LINE, {"channels_used": 1, "routes": [ROUTE | change]})


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"standard": "n", "width_mhz": 80}, "802.11n has no channels of 80 MHz"),
        ({"standard": "a", "streams": 2}, "only one stream"),
        ({"seconds": 0}, "seconds"),
        ({"trafic": "tcp"}, "did you mean 'traffic'"),
    ],
)
def test_bad_settings_are_named(settings, complaint):
    with pytest.raises(meshloom.InputError, match=complaint):
        meshloom.simulate(LINE, **settings)


@pytest.mark.parametrize("compiler", ["no-such-compiler", shutil.which("false")])
def test_without_a_compiler_or_ns3_the_packages_are_named(compiler, monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", compiler)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(meshloom.InputError, match=r"apt install g\+\+ libns3-dev"):
        meshloom.simulate(LINE)


@pytest.mark.integration
def test_a_run_that_aborts_gives_its_reason_and_no_figures(ns3):
    with pytest.raises(meshloom.InputError, match=r"ns-3 stopped.*bad input line: nonsense"):
        run("nonsense\n", "Simulating")


def test_the_radio_is_the_slowest_that_is_allowed_and_fast_enough():
    assert [Settings().phy_for(mbps) for mbps in (29, 54, 500)] == [Phy("a"), Phy("n"), Phy("ac", 80, 2)]
    assert Settings(standard="ac").phy_for(5) == Phy("ac")
    assert Settings(width_mhz=80).phy_for(5) == Phy("ac", 80)


@pytest.mark.parametrize(("placed", "mean_error_db"), [(True, 0.1), (False, 2)])
def test_unheard_pairs_are_recovered_from_positions_or_from_the_heard_ones(placed, mean_error_db):
    points = scatter(25, random.Random(1), 300)
    true = by_distance(np.array(points), 25, 3.5 if placed else 3.4)
    pairs = list(combinations(range(25), 2))
    scenario = meshloom.load(
        {
            "nodes": [{"id": n} | ({"x": x, "y": y} if placed else {}) for n, (x, y) in enumerate(points)],
            "links": [],
            "signals": [{"source": a, "target": b, "dbm": true[a, b]} for a, b in pairs if true[a, b] >= -90],
        }
    )
    found = levels(scenario, "5", CURVE, Settings(path_loss_exponent=None if placed else 3.4))
    errors = [abs(found[pair] - true[pair]) for pair in pairs if -101 < true[pair] < -90]
    assert len(errors) > 50
    assert np.mean(errors) < mean_error_db


def test_long_links_raise_the_power_unless_it_is_given():
    nodes = [{"id": node, "x": 2000 * place, "y": 0} for place, node in enumerate("abc")]
    scenario = meshloom.load(LINE, nodes=nodes)
    fitted = levels(scenario, "5", CURVE, Settings())
    assert (CURVE.mbps_at(fitted[0, 1]), fitted[0, 1] - fitted[0, 2]) == (9, pytest.approx(9, abs=0.1))
    assert levels(scenario, "5", CURVE, Settings(tx_power_dbm=16))[0, 1] == pytest.approx(-129.7, abs=0.1)
