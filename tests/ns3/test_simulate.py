"""Plans whose fate on 802.11 is known from first principles, run in the real ns-3."""

import json
from itertools import pairwise

import pytest
from typer.testing import CliRunner

import meshloom
from meshloom.cli import app

pytestmark = [pytest.mark.integration, pytest.mark.usefixtures("ns3")]

BRIEF = {"seconds": 0.4, "warm_up_s": 0.2}


def mesh(*routes, signals=None, link_mbps=29, **fields):
    """Make a scenario and its plan from routes such as ("abc", 5, [36, 40])."""
    pairs = sorted({tuple(sorted(pair)) for nodes, _, _ in routes for pair in pairwise(nodes)})
    scenario = {
        "nodes": [{"id": node} for node in sorted({node for pair in pairs for node in pair})],
        "links": [{"source": a, "target": b, "mbps": link_mbps} for a, b in pairs],
        "demands": [
            {"id": way, "source": way[0], "target": way[-1], "mbps": mbps} for way, mbps, _ in routes
        ],
        "signals": signals and [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in signals.items()],
    }
    planned = [{"demand": way, "mbps": mbps, "nodes": list(way), "channels": on} for way, mbps, on in routes]
    return scenario | fields, {"channels_used": 1, "routes": planned}


def causes(result):
    return {link.source + link.target: link.cause for link in result.links if link.cause}


def test_a_relay_halves_the_rate_on_one_channel_and_keeps_it_on_two():
    signals = {"ab": -60, "bc": -60, "ac": -70}
    two, one = (
        meshloom.simulate(*mesh(("abc", 22, channels), signals=signals), **BRIEF)
        for channels in ([36, 40], [36, 36])
    )
    assert two.delivered_mbps == pytest.approx(22, rel=0.01)
    assert 0.5 < two.demands[0].delay_ms < 3
    assert causes(two) == {}
    assert 12 < one.delivered_mbps < 16
    assert causes(one)["ab"] == "overload"
    assert one.demands[0].promise_broken
    assert all(radio.busy > 0.7 for radio in one.radios)


def test_a_hidden_sender_is_named_and_counted():
    signals = {"ab": -73, "cd": -60, "cb": -78, "ac": -120, "ad": -120, "bd": -120}
    result = meshloom.simulate(*mesh(("ab", 10, [36]), ("cd", 20, [36]), signals=signals), **BRIEF)
    victim, culprit = result.links
    assert causes(result) == {"ab": "hidden_sender"}
    assert "those of c, which a cannot hear" in victim.detail
    assert 0.8 * victim.failures < victim.collisions["c"] <= victim.failures <= victim.attempts
    assert victim.loss > 0.3
    assert culprit.loss < 0.01


def test_a_link_that_is_slower_than_stated_is_told_from_a_busy_one():
    result = meshloom.simulate(*mesh(("ab", 20, [36]), signals={"ab": -88}), **BRIEF)
    assert causes(result) == {"ab": "weak_signal"}
    assert result.delivered_mbps < 11


@pytest.mark.parametrize("link_mbps", [8, 22, 100])
def test_without_signals_a_link_carries_about_its_stated_rate(link_mbps):
    result = meshloom.simulate(*mesh(("ab", 1, [36]), link_mbps=link_mbps), offer="unlimited", **BRIEF)
    assert result.delivered_mbps == pytest.approx(link_mbps, rel=0.25)
    assert result.settings["standard"] == ("n" if link_mbps > 30 else "a")
    assert "guessed from link rates" in result.notes[0]


def test_a_wide_block_speeds_a_strong_link_up_and_silences_a_weak_one():
    routes = ("ab", 1, [36]), ("cd", 1, [44]), ("ef", 1, [149])
    scenario, plan = mesh(*routes, signals={"ab": -60, "cd": -60, "ef": -89}, link_mbps=58)
    plan["widths_mhz"] = {36: 40, 149: 40}
    result = meshloom.simulate(scenario, plan, offer="unlimited", seconds=0.1, warm_up_s=0.1)
    wide, narrow, weak = (demand.delivered_mbps for demand in result.demands)
    assert 1.8 * narrow < wide < 2.2 * narrow
    assert weak == 0
    with pytest.raises(meshloom.InputError, match=r"a channel of 40 MHz, and 802\.11a has none"):
        meshloom.simulate(scenario, plan, standard="a")


def test_a_power_limit_lowers_the_levels_and_a_radio_that_runs_too_wide_is_named():
    rules = {"channels": [36, 40, 149], "widths_mhz": [20, 40], "power_offsets_db": {149: -10}}
    scenario, plan = mesh(("ab", 1, [36]), ("cd", 1, [149]), signals={"ab": -60, "cd": -60}, **rules)
    scenario["nodes"][0]["radios"] = [{"name": "old", "max_width_mhz": 20}]
    result = meshloom.simulate(scenario, plan | {"widths_mhz": {36: 40}}, **BRIEF)
    assert [link.signal_dbm for link in result.links] == [-60, -70]
    assert "so a ran wider" in result.notes[0]


def test_tcp_sends_what_it_is_told_and_its_acknowledgements_take_the_way_back():
    scenario, plan = mesh(("abc", 6, [36, 40]), signals={"ab": -60, "bc": -60})
    plan["routes"][0]["mbps"] = 2
    for offer, mbps in ("planned", 2), ("asked", 6):
        result = meshloom.simulate(
            scenario, plan, traffic="tcp", offer=offer, rate_control="minstrel", **BRIEF
        )
        assert (result.promised_mbps, result.delivered_mbps) == (2, pytest.approx(mbps, rel=0.03))
        assert {link.source + link.target for link in result.links if link.attempts} == {
            "ab",
            "bc",
            "cb",
            "ba",
        }


def test_a_cable_holds_its_rate_and_a_foreign_network_takes_its_share():
    scenario, plan = mesh(("ab", 8, [None]), ("cd", 25, [36]), signals={"cd": -60})
    scenario["links"][0] |= {"wired": True, "mbps": 4}
    scenario["nodes"][2]["foreign_airtime"] = {36: 0.4}
    result = meshloom.simulate(scenario, plan, **BRIEF)
    assert [demand.delivered_mbps for demand in result.demands] == pytest.approx([3.8, 0.6 * 30], rel=0.1)
    assert causes(result) == {"ab": "overload", "cd": "overload"}


def test_a_trickle_is_measured_as_well_as_a_stream():
    result = meshloom.simulate(*mesh(("ab", 0.002, [36])), seconds=2)
    assert result.delivered_mbps == pytest.approx(0.002, rel=0.05)


def test_a_seed_repeats_a_run_and_draws_the_shadowing():
    files = mesh(("ab", 1, [36]), signals={"ab": -70})
    first, again, other = (
        meshloom.simulate(*files, shadowing_db=4, seed=seed, **BRIEF) for seed in (1, 1, 2)
    )
    assert first == again
    assert len({-70, first.links[0].signal_dbm, other.links[0].signal_dbm}) == 3


def test_the_command_prints_a_table_or_json_and_its_progress_apart(tmp_path):
    files = [tmp_path / "scenario.json", tmp_path / "plan.json"]
    for file, data in zip(files, mesh(("ab", 20, [36]), signals={"ab": -88}), strict=True):
        file.write_text(json.dumps(data))
    command = ["simulate", *map(str, files), "--seconds", "0.2"]
    text, data = (
        CliRunner().invoke(app, command + more, catch_exceptions=False) for more in ([], ["--json"])
    )
    assert "1 demand got under 80% of the promise" in text.stdout
    assert "weak signal: at -88 dBm" in text.stdout
    assert "Simulating" in data.stderr
    assert json.loads(data.stdout)["demands"][0]["promised_mbps"] == 20
