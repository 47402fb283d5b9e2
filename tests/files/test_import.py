import contextlib
import copy
import json
import math
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meshloom_controller.importers.building.scenario import build_scenario
from meshloom_controller.importers.options import Options
from meshloom_controller.importers.reading import read_topology
from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import LIVE_RULES, Scenario
from tests.support.exports import EXPORTS, GRAPHML, JSON_EXPORTS, MESHVIEWER, NETJSON, WITH_GATEWAY
from tests.support.fuzzing import damaged, with_one_value_replaced

CHAIN = {("a", "b"): 30, ("b", "c"): 15}


def meshviewer(nodes=(), links=()):
    extra = [dict(zip(("type", "source", "target", "source_tq"), link, strict=True)) for link in links]
    return {"m": {"nodes": [*MESHVIEWER["nodes"], *nodes], "links": [*MESHVIEWER["links"], *extra]}}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_format_is_told_by_content_and_gives_the_same_mesh(imported, name, encoding):
    result = imported({"export.dat": EXPORTS[name].replace("\n", "\r\n").encode(encoding)})
    assert result.links == CHAIN
    assert list(result.nodes) == ["a", "b", "c"]
    assert result.gateways == ({"a"} if name in WITH_GATEWAY else set())


def test_what_real_exports_hold_is_dropped_and_counted(imported):
    nodes = [
        {"node_id": "off", "is_online": False},
        {"node_id": "far", "location": {"latitude": 28, "longitude": 87}},
    ]
    ends = [
        ("a", "a", 1),
        ("a", "ghost", 1),
        ("a", "off", 1),
        ("a", "far", 1),
        ("a", "c", 0),
        ("b", "a", 0.2),
    ]
    result = imported(meshviewer(nodes, [("wifi", *each) for each in ends]))
    assert result.links == CHAIN
    for reason in (
        "from a node to itself",
        "to absent",
        "to offline",
        "by radio over",
        "dead",
        "in parallel",
    ):
        assert f"Dropped  1 link {reason}" in result.summary
    assert "1 link of type 'vpn'" in result.summary
    assert "2 nodes with no link left" in result.summary


def test_degrees_become_metres_and_an_unset_position_is_none(imported):
    nowhere = {"node_id": "007", "location": {"latitude": 0, "longitude": 0}}
    east = {"node_id": "east", "location": {"latitude": 51, "longitude": 12.01}}
    nodes = imported(meshviewer([nowhere, east], [("wifi", "a", "007", 1), ("wifi", "a", "east", 1)])).nodes
    assert nodes["b"]["y"] - nodes["a"]["y"] == pytest.approx(111.2, abs=0.2)
    assert nodes["east"]["x"] - nodes["a"]["x"] == pytest.approx(1112 * math.cos(math.radians(51)), abs=0.5)
    assert "x" not in nodes["007"]


def test_where_nothing_is_marked_wireless_the_summary_names_the_option(imported):
    result = imported({"m": EXPORTS["meshviewer"].replace("wifi", "other")})
    assert result.links == CHAIN
    assert "nothing says which are (choose with --wireless TYPE)" in result.summary
    assert "--wireless" in imported({"m": NETJSON}).summary
    assert "nothing says" not in imported({"m": NETJSON}, "--wireless", "all").summary


def test_a_mesh_of_tunnels_is_refused_unless_they_are_called_wireless(imported):
    files = {"m": EXPORTS["meshviewer"].replace("wifi", "vpn")}
    with pytest.raises(InputError, match="the link types are 'vpn': choose with --wireless"):
        imported(files)
    assert len(imported(files, "--wireless", "VPN").links) == 3


def test_cables_are_kept_on_request_and_replace_a_radio_link_beside_them(imported):
    links = imported(meshviewer(links=[("other", "b", "a", 1)]), "--wired", "other").scenario["links"]
    assert links == [
        {"source": "b", "target": "c", "mbps": 15},
        {"source": "b", "target": "a", "mbps": 100, "wired": True},
    ]


def test_a_direction_keeps_its_own_cost_and_a_dead_one_ends_the_link(imported):
    graph = copy.deepcopy(NETJSON)
    graph["links"] += [{"source": "b", "target": "a", "cost": 3}, {"source": "c", "target": "a", "cost": 1}]
    assert imported({"m": graph}).links == CHAIN | {("b", "a"): 10}


@pytest.mark.parametrize(
    ("metric", "costs"),
    [
        ("ETX", (1024, 2048, 4194304)),
        ("TQ", (1, 0.5, 0)),
        ("TQ", (255, 127.5, 0)),
        ("rxRate", (80e6, 40e6, 0)),
        ("ff_dat_metric", (5000, 10000, 16776960)),
    ],
)
def test_netjson_costs_are_read_on_their_own_scale(imported, metric, costs):
    links = [
        {"source": a, "target": b, "cost": cost}
        for (a, b), cost in zip(("ab", "bc", "ac"), costs, strict=True)
    ]
    collection = {"type": "NetworkCollection", "collection": [NETJSON | {"metric": metric, "links": links}]}
    assert imported({"m": collection}).links == CHAIN


def test_options_fill_in_radios_capacity_and_range(imported):
    result = imported({"m": NETJSON}, "--radios", "3", "--mbps", "100", "--range", "150", "--channels", "1,6")
    assert [node["radios"] for node in result.nodes.values()] == [2, 3, 3]
    assert result.links == {("a", "b"): 30, ("b", "c"): 50}
    assert (result.scenario["interference"]["range_m"], result.scenario["channels"]) == (150, [1, 6])


def test_the_scenario_states_the_rules_of_a_live_controller(imported):
    scenario = imported({"m": NETJSON}).scenario
    assert (scenario["model"], scenario["sharing"]) == ("contention", "fair")
    assert LIVE_RULES.items() <= scenario.items()


def test_options_take_units(imported):
    result = imported({"m": NETJSON}, "--mbps", "0.1 Gbit/s", "--demand", "500kbps", "--range", "0.2km")
    assert (result.links["b", "c"], result.demands[0][2]) == (50, 0.5)
    assert result.scenario["interference"]["range_m"] == 200


def test_a_country_gives_its_channels_and_radar_ones_only_on_request(imported):
    def channels(*options):
        return imported({"m": NETJSON}, "--country", *options).scenario["channels"]

    assert channels("us") == [36, 40, 44, 48, 149, 153, 157, 161, 165]
    assert channels("DE") == [36, 40, 44, 48]
    assert channels("DE", "--radar") == [*range(36, 65, 4), *range(100, 141, 4)]
    assert "indoors only" in imported({"m": NETJSON}, "--country", "DE").summary


def test_a_table_adds_to_an_export(imported):
    result = imported({"m": NETJSON, "n.csv": "id,radios\nb,3", "d.csv": "from,to,mbps\nc,a,4"})
    assert (result.nodes["b"]["radios"], result.demands) == (3, [("c", "a", 4)])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (NETJSON, ["--country", "XX"], "--country: 'XX' is no known"),
        (NETJSON, ["--channels", "36,20"], "'20' is no Wi-Fi channel"),
        (NETJSON, ["--mbps", "nan"], "--mbps: expected more than 0"),
        (NETJSON, ["--gateway", "z"], "--gateway: unknown node 'z'"),
        (NETJSON, ["--encoding", "klingon"], "unknown text encoding"),
        (MESHVIEWER, ["--wireless", "wlan"], "no link has type 'wlan'; the types are 'vpn', 'wifi'"),
        (NETJSON | {"links": [{"source": "a"}]}, [], r"m:1: links\[0\]: missing key 'target'"),
        ({"nodes": [], "links": [{"mbps": 1}]}, [], "a scenario already"),
        (NETJSON, ["--demand", "2MB/s"], "--demand: the unit of '2MB/s' must be bit/s"),
        (NETJSON, ["--range", "far"], "--range: expected a number, got 'far'"),
        (GRAPHML.replace("<graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml'), [], "entity declarations"),
        (GRAPHML.replace("</edge>", ""), [], "m: not valid GraphML: .*line 12"),
    ],
    ids=range(12),
)
def test_bad_input_is_refused_with_its_cause(imported, content, options, message):
    with pytest.raises(InputError, match=message):
        imported({"m": content}, *options)


def _imports_or_is_refused(path, content):
    path.write_bytes(content)
    with warnings.catch_warnings(action="ignore", category=UnicodeWarning), contextlib.suppress(InputError):
        topology = read_topology([path])
        text = build_scenario(topology, Options(demand_mbps=1), "fuzzed")
        assert Scenario.model_validate(json.loads(text)).links
        assert topology.summary.text().replace("\n", "").isprintable()


@pytest.mark.parametrize("name", EXPORTS)
@settings(max_examples=50)
@given(data=st.data())
def test_a_damaged_export_gives_a_valid_scenario_or_a_refusal(tmp_path_factory, name, data):
    _imports_or_is_refused(tmp_path_factory.getbasetemp() / "export", data.draw(damaged(EXPORTS[name])))


@pytest.mark.parametrize("name", JSON_EXPORTS)
@settings(max_examples=50)
@given(data=st.data())
def test_a_value_of_any_type_gives_a_valid_scenario_or_a_refusal(tmp_path_factory, name, data):
    content = json.dumps(data.draw(with_one_value_replaced(JSON_EXPORTS[name])))
    _imports_or_is_refused(tmp_path_factory.getbasetemp() / "export", content.encode())
