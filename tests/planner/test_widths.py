import itertools
import random
from pathlib import Path

import pytest
from pydantic import ValidationError

from meshloom_controller.cli.summary import summary
from meshloom_controller.exporters.uci import uci_script
from meshloom_controller.planning import planner
from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.divisions import Divisions
from meshloom_controller.planning.job import Hooks, Job
from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.planning.model.widths import without_narrowing
from meshloom_controller.planning.solvers.anneal import search
from meshloom_controller.solving.kernel_cache import warm_up
from meshloom_schemas.files import load
from meshloom_schemas.plan import Plan
from meshloom_schemas.rates import at_20_mhz, at_width
from meshloom_schemas.scenario import Scenario
from tests.support.mixed_scenarios import judged, mesh, mixed_network

LOW, HIGH = [36, 40, 44, 48], [149, 153, 157, 161]
STRONG, WEAK = -55, -87


def scenario(levels, demands, nodes=None, radios=1, **rules):
    """Links of 60 Mbit/s at 20 MHz, given as {"ab": dBm}."""
    specs = {name: {"radios": radios} | (nodes or {}).get(name, {}) for name in "".join(levels)}
    signals = [{"source": a, "target": b, "dbm": dbm} for (a, b), dbm in levels.items()]
    rules = {"channels": LOW, "widths_mhz": [20, 40, 80], "signals": signals} | rules
    return mesh([(ends, 60) for ends in levels], demands, specs, **rules).scenario


def ticking(seconds=60.0):
    """A clock that counts its readings, so that a busy machine gets the same plan."""
    return Budget(itertools.count(0.0, 0.001).__next__, seconds)


def solve(scenario, seconds=60.0, **job):
    plan = planner.plan(
        Job(scenario, **job), ticking(seconds), Hooks(on_refused=pytest.fail, kernel_ready=bool)
    )
    assert verify(Network(scenario), plan).faults == []
    return plan


def widths_in_use(plan):
    return sorted(plan.widths_mhz.get(each, 20) for each in set().union(*plan.radios.values()) - {None})


def test_a_strong_link_gains_more_from_width_than_a_weak_one():
    # What a lone 802.11ac link carries in ns-3 at 20, 40 and 80 MHz.
    for dbm, (narrow, *wide) in {-80: (35, 49, 79), -72: (59, 102, 155), -66: (71, 132, 248)}.items():
        assert [at_width(narrow, dbm, width) for width in (40, 80)] == pytest.approx(wide, rel=0.15)
    assert at_width(20, -80, 80) < 0.6 * at_width(20, STRONG, 80)
    for mbps, dbm, width, power in itertools.product([2, 43, 150, 900], [-86, -70], [20, 40, 80], [0, -10]):
        assert at_20_mhz(at_width(mbps, dbm, width, power), dbm, width, power) == pytest.approx(mbps)


@pytest.mark.parametrize("model", ["shared", "contention", "exclusive"])
def test_one_link_takes_the_whole_band(model):
    wide = scenario({"ab": STRONG}, [("ab", 500)], model=model)
    plan = solve(wide)
    assert widths_in_use(plan) == [80]
    assert plan.served_mbps > 2.5 * solve(wide.model_copy(update={"widths_mhz": (20,)})).served_mbps
    assert "36 (80 MHz)" in summary(wide, plan)


def test_links_that_interfere_get_narrow_channels_of_their_own():
    crowd = scenario(
        dict.fromkeys(["ab", "cd", "ef", "gh"], -75),
        [(ends, 55) for ends in ["ab", "cd", "ef", "gh"]],
        interference={"heard": list(itertools.combinations("aceg", 2))},
    )
    plan = solve(crowd)
    assert (widths_in_use(plan), plan.unserved) == ([20] * 4, {})


def test_a_weak_link_gets_a_narrow_channel_beside_a_wide_one():
    chain = scenario(
        {"ab": STRONG, "bc": WEAK}, [("ab", 500), ("bc", 50)], {"b": {"radios": 2}}, channels=LOW + HIGH
    )
    plan = solve(chain.model_copy(update={"keep_connected": True}))
    assert widths_in_use(plan) == [20, 80]
    assert "d1" not in plan.unserved


def test_the_example_is_planned_as_its_comment_says():
    example = load(Scenario, Path(__file__).parents[2] / "examples" / "wide-channels.yaml")
    plan = solve(example)
    network = Network(example, plan.widths_mhz)
    leaves = enumerate(["school", "library", "barn"], 1)
    assert [network.width_at(node, plan.radios[name][0]) for node, name in leaves] == [80, 40, 20]
    assert not plan.unserved


def test_a_stated_margin_replaces_the_estimate():
    def capacity(dbm, margin_db):
        stated = scenario({"ab": dbm}, []).to_data()
        stated["links"][0]["margin_db"] = margin_db
        return Network(Scenario.model_validate(stated), {36: 80}).arcs[1, 0].capacity(36)

    assert capacity(WEAK, None) == capacity(STRONG, 5) == 0 < capacity(WEAK, 6)


def test_a_narrow_radio_joins_a_wide_block_at_its_own_width():
    nodes = {"c": {"radios": [{"max_width_mhz": 20}]}, "d": {"radios": [{"channels": [36, 40]}]}}
    star = scenario(dict.fromkeys(["ab", "ac", "ad"], STRONG), [("ab", 500)], nodes, keep_connected=True)
    plan = solve(star)
    network = Network(star, plan.widths_mhz)
    assert [network.width_at(node, 36) for node in range(4)] == [80, 80, 20, 40]
    assert network.arcs[0, 2].capacity(36) == 60
    for node, mode in zip("acd", ["VHT80", "HT20", "HT40"], strict=True):
        assert f"htmode='{mode}'" in uci_script(star, plan, {}, node)


def test_the_wider_of_two_radios_takes_the_wide_block():
    radios = [{"max_width_mhz": 20}, {}]
    plan = solve(scenario({"ab": STRONG}, [("ab", 500)], radios=radios, channels=[*LOW, 149, 165]))
    assert plan.widths_mhz == {36: 80}
    assert plan.radios["a"] == plan.radios["b"] == (149, 36)


def test_pins_are_primaries_and_split_a_block():
    def pinned(*radios):
        return solve(scenario({"ab": STRONG}, [("ab", 500)], radios=list(radios))).widths_mhz

    assert pinned({"channels": [44]}) == {44: 80}
    assert pinned({"channels": [40]}, {"channels": [44]}) == {40: 40, 44: 40}
    with pytest.raises(Unplannable, match="covers another pin"):
        pinned({"channels": [40], "width_mhz": 80}, {"channels": [44]})


def test_a_pinned_width_keeps_its_block():
    nodes = {name: {"radios": [{"channels": [36], "width_mhz": 80}]} for name in "ab"}
    plan = solve(scenario({"ab": STRONG, "cd": WEAK}, [("cd", 50)], nodes))
    assert plan.widths_mhz == {36: 80}
    assert "too weak" in plan.shortfalls["d0"].detail


def test_a_scenario_can_be_kept_from_narrowing_a_plan():
    pairs = ["ab", "cd", "ef", "gh"]
    rules = {"channels": [*LOW, 165], "interference": {"heard": list(itertools.combinations("aceg", 2))}}
    crowd = scenario(dict.fromkeys(pairs, -80), [(ends, 50) for ends in pairs], **rules)
    wide = Plan(channels_used=1, radios={"a": (36,)}, widths_mhz={36: 80}, routes=())
    assert 80 not in widths_in_use(solve(crowd, previous=wide))
    assert widths_in_use(solve(without_narrowing(crowd, wide), previous=wide)) == [80]


def test_spacing_counts_between_the_edges_of_blocks():
    stated = scenario({"ab": STRONG}, [], radios=2, min_spacing_mhz=40)
    assert Network(stated).fits(0, frozenset({36, 44}))
    assert not Network(stated, {36: 40, 44: 40}).fits(0, frozenset({36, 44}))


def test_a_block_suffers_the_networks_on_all_its_channels():
    plan = solve(scenario({"ab": STRONG}, [("ab", 500)], {"a": {"foreign_airtime": {48: 0.9}}}))
    assert widths_in_use(plan) == [40]


def test_a_lower_power_limit_weakens_links():
    rules = {"channels": [149, 36], "widths_mhz": [20], "power_offsets_db": {149: -10}}
    stated = scenario({"ab": -72, "cd": -80, "ef": -40}, [("ab", 60)], **rules)
    rates = [Network(stated).arcs[a, a + 1].capacity(149) for a in (0, 2, 4)]
    # At -82 dBm a subcarrier carries 2.32 bits in place of 5.35.
    assert rates == [pytest.approx(60 * (2.32 / 5.35) ** 0.9, abs=0.1), 0, 60]
    assert solve(stated).routes[0].channels == (36,)


def test_senders_are_hidden_on_a_wide_channel_that_are_heard_on_a_narrow_one():
    stated = scenario({"ab": STRONG, "cb": STRONG, "ac": -87}, [], model="contention")
    narrow, wide = (Network(stated, each).weights(36).weight((0, 1), (2, 1)) for each in ({}, {36: 80}))
    assert wide > 2 * narrow


@pytest.mark.parametrize("radios", [None, 2, [{}, {"channels": [36, 149]}]])
def test_an_outdoor_node_gets_no_indoor_channel(radios):
    rules = {"channels": [*LOW, 149], "indoor_channels": LOW}
    plan = solve(scenario({"ab": STRONG}, [("ab", 500)], {"a": {"outdoors": True}}, radios, **rules))
    assert set(plan.radios["a"]) - {None} == {149}


def test_a_repair_keeps_the_division_and_a_change_needs_a_clear_gain():
    narrow = solve(scenario({"ab": STRONG}, [("ab", 30)], widths_mhz=[20]))
    assert solve(scenario({"ab": STRONG}, [("ab", 50)]), previous=narrow).widths_mhz == {}
    assert solve(scenario({"ab": STRONG}, [("ab", 60.5)]), previous=narrow, improve=True).served_mbps >= 60
    wide = solve(scenario({"ab": STRONG}, [("ab", 150)]), previous=narrow)
    assert (wide.widths_mhz, wide.radios_retuned) == ({36: 80}, 2)
    assert solve(scenario({"ab": STRONG}, [("ab", 1)]), previous=wide, improve=True).widths_mhz == {36: 80}
    barred = solve(scenario({"ab": STRONG}, [("ab", 150)], widths_mhz=[20, 40]), previous=wide)
    assert widths_in_use(barred) == [40]


def test_a_running_block_is_split_only_to_serve_more():
    def plan_for(mbps, previous):
        pairs = ["ab", "cd", "ef", "gh"]
        rules = {"objective": "headroom", "interference": {"heard": list(itertools.combinations("aceg", 2))}}
        return solve(
            scenario(dict.fromkeys(pairs, -80), [(ends, mbps) for ends in pairs], **rules), previous=previous
        )

    found = Plan(channels_used=0, radios=dict.fromkeys("abcdefgh", (36,)), widths_mhz={36: 80}, routes=())
    assert widths_in_use(plan_for(5, None)) == widths_in_use(plan_for(50, found)) == [20] * 4
    assert widths_in_use(plan_for(5, found)) == [80]


def test_bounds_hold_for_the_divisions_that_were_not_tried():
    stated = scenario({"ab": STRONG}, [("ab", 150)], radios=4)
    previous = Plan(channels_used=0, radios={"a": (36,), "b": (36,)}, routes=())
    hurried = solve(stated, 0.3, previous=previous)
    assert (hurried.channels_used, hurried.lower_bound, hurried.optimal) == (3, 1, False)
    assert solve(stated, previous=previous).optimal


@pytest.mark.parametrize(
    ("rules", "widths", "channel", "fault"),
    [
        ({}, {36: 80}, 44, "the blocks at channels 36 and 44 overlap"),
        ({}, {36: 80, 48: 40}, 36, "the blocks at channels 36 and 48 overlap"),
        ({"widths_mhz": [20, 40]}, {36: 80}, 36, "80 MHz wide, which widths_mhz does not allow"),
        ({"widths_mhz": [40]}, {}, 36, "20 MHz wide, which widths_mhz does not allow"),
        ({"channels": [36, 40, 44]}, {36: 80}, 36, "hold no block of 80 MHz"),
        ({"signals": [{"source": "b", "target": "a", "dbm": WEAK}]}, {36: 40}, 36, "signal is too weak"),
        ({"radios": [{"channels": [36], "width_mhz": 80}]}, {36: 40}, 36, "pinned to 80 MHz"),
        ({"radios": [{"max_width_mhz": 20}]}, {36: 80}, 36, "is 1.667"),
    ],
)
def test_the_verifier_names_each_fault(rules, widths, channel, fault):
    route = {"demand": "d0", "mbps": 100, "nodes": ["a", "b"], "channels": [channel]}
    plan = Plan(channels_used=1, widths_mhz=widths, routes=[route])
    assert fault in "\n".join(verify(Network(scenario({"ab": STRONG}, [("ab", 100)], **rules)), plan).faults)


@pytest.mark.parametrize(
    ("rules", "complaint"),
    [
        ({"channels": None}, "widths above 20 MHz need a list of channels"),
        ({"channels": [36, 44], "widths_mhz": [40]}, "no whole block of 40 MHz"),
        ({"widths_mhz": [160]}, "20, 40 or 80"),
        ({"nodes": {"a": {"outdoors": True}}}, "list the indoor_channels"),
        ({"nodes": {"a": {"outdoors": True}}, "indoor_channels": LOW}, "every channel is for indoors"),
        (
            {"radios": [{"channels": [36]}], "nodes": {"a": {"outdoors": True}}, "indoor_channels": [36]},
            "held to",
        ),
        ({"radios": [{"width_mhz": 40}]}, "needs a list of one channel"),
        ({"radios": [{"channels": [165], "width_mhz": 40}]}, "no 40 MHz block at 165"),
        ({"blocks_mhz": {149: 80}}, "no 80 MHz block at 149"),
        ({"power_offsets_db": {36: 3}}, "less than or equal to 0"),
    ],
)
def test_bad_settings_are_refused(rules, complaint):
    with pytest.raises(ValidationError, match=complaint):
        scenario({"ab": STRONG}, [], **rules)


def wide_and_mixed(seed):
    chance = random.Random(seed)
    data = mixed_network(seed, most_nodes=7).scenario.to_data()
    data["channels"] = sorted({*data.get("channels", [1, 6, 11, 5955, 5975]), *LOW, *HIGH[: seed % 5]})
    data["widths_mhz"] = chance.choice([[20, 40, 80], [20, 40, 80], [20, 80], [40, 80]])
    data["power_offsets_db"] = {
        each: -chance.randint(1, 12) for each in chance.sample(data["channels"], seed % 4)
    }
    data["model"] = chance.choice(["shared", "contention", "contention", "exclusive"])
    data["protect"] = chance.random() < 0.5
    for node in data["nodes"]:
        for radio in node["radios"] if isinstance(node.get("radios"), list) else ():
            radio["max_width_mhz"] = chance.choice([None, 20, 40, {36: 80, 149: 40}])
    return Scenario.model_validate(data)


@pytest.mark.parametrize("seed", range(8))
def test_every_solver_keeps_the_rules_under_every_division(seed):
    warm_up()
    stated, plans = wide_and_mixed(seed), []
    for division in Divisions(stated, None).starts():
        network = Network(stated, division)
        try:
            previous = Plan(channels_used=0, widths_mhz=division, routes=(), method="kept")
            plans.append(planner.quick_plan(stated, previous))
            if stated.model != "exclusive" and (division or 20 in stated.widths_mhz):
                judged(network, search(network, ticking(0.06)))
        except Unplannable:
            continue
    for previous in plans[:1]:
        best = solve(
            stated.model_copy(update={"links": stated.links[::-1]}), 0.15, previous=previous, improve=True
        )
        assert all(each.served_mbps <= best.served_upper_bound_mbps + 0.01 for each in plans)
