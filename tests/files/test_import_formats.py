"""What is particular to each tool's export. test_import.py shows that all give the same simple mesh."""

import copy
import json

import pytest

from meshloom_schemas.errors import InputError
from tests.support.exports import (
    AREDN,
    BABELD,
    GML,
    HOPGLASS_GRAPH,
    JSONINFO,
    LIBREMESH,
    OLSR_DOT,
    OPENWIFIMAP,
)


def netjson(links, nodes=None, **more):
    return {
        "type": "NetworkGraph",
        "nodes": [{"id": name, "properties": (nodes or {}).get(name)} for name in "abcd"],
        "links": [
            {"source": ends[0], "target": ends[1], "properties": given} for ends, given in links.items()
        ],
    } | more


def test_bmx7_gives_rates_cables_gateways_and_nodes_that_are_down(imported):
    links = {
        "ab": {"devs": {"eth0.2": "100000000", "wlan1": "9000000"}, "rate": 100000000},
        "bc": {"rate": 26000000, "colour": "red"},
        "cd": {"devs": {"wlan1": "6000000"}},
    }
    nodes = {
        "a": {"tunIn": ["::/0"]},
        "b": {"tunIn": ["10.0.0.0/8"], "name": "Tower"},
        "d": {"node_state": "down"},
    }
    result = imported({"m": netjson(links, nodes, protocol="BMX7")})
    assert (result.links, result.cables) == ({("a", "b"): 100, ("b", "c"): 26}, {("a", "b")})
    assert (result.gateways, result.nodes["b"]["label"]) == ({"a"}, "Tower")
    assert "1 property name of no known use: 'colour'" in result.summary


def test_a_netjson_rate_needs_a_unit(imported):
    links = {"ab": {"speed": "1,5 Gbit/s"}, "bc": {"rate_kbps": 900, "signal": -77}, "cd": {"rate": 54000}}
    result = imported({"m": netjson(links, {"a": {"radios": 99}})})
    assert "radios of 'a', which cannot be 99" in result.summary
    assert result.links == {("a", "b"): 1500, ("b", "c"): 0.9, ("c", "d"): 30}
    assert result.signals == {("b", "c"): -77}
    assert "link property 'rate', such as 54000, is no rate with a known unit" in result.summary


def test_olsr_dot_gives_its_last_whole_graph_and_its_ethernet_links(imported):
    later = OLSR_DOT.replace("2.000", "3.000").replace("1.000", "0.100")
    result = imported({"m": OLSR_DOT + later + OLSR_DOT[:40]})
    assert (result.links, result.cables) == ({("a", "b"): 100, ("b", "c"): 10}, {("a", "b")})


def test_a_table_can_retype_and_rerate_the_links_of_an_export(imported):
    assert imported({"m": OLSR_DOT, "links.csv": "from,to,type\nb,a,vpn"}).links == {("b", "c"): 15}
    assert imported({"m": OLSR_DOT, "links.csv": "from,to,mbps\na,b,4"}).links == {
        ("a", "b"): 4,
        ("b", "c"): 15,
    }


@pytest.mark.parametrize("version", [1, 2])
def test_hopglass_nodes_add_names_positions_addresses_and_uplinks_to_the_graph(imported, version):
    graph = copy.deepcopy(HOPGLASS_GRAPH)
    graph["batadv"]["nodes"] += [{"id": "02:aa"}, {"id": "02:bb", "node_id": "server"}]
    graph["batadv"]["links"] += [
        {"source": 3, "target": 2, "tq": 1.5, "type": "wireless"},
        {"source": 4, "target": 1, "tq": 1, "vpn": True},
    ]
    mesh = {"bat0": {"interfaces": {"wireless": ["02:aa"]}}}
    nodes = [
        {"nodeinfo": {"node_id": "a", "hostname": "Library", "location": {"latitude": 50, "longitude": 8}}},
        {"nodeinfo": {"node_id": "d", "network": {"mesh": mesh}}, "flags": {"online": True}},
        {"nodeinfo": {"node_id": "server"}, "flags": {"gateway": True}},
    ]
    listing = nodes if version == 2 else {node["nodeinfo"]["node_id"]: node for node in nodes}
    result = imported({"graph.json": graph, "nodes.json": {"version": version, "nodes": listing}})
    assert result.links == {("a", "b"): 30, ("b", "c"): 15, ("c", "d"): 20}
    assert result.nodes["a"] == {"id": "a", "label": "Library", "x": 0, "y": 0, "radios": 2}
    assert result.gateways == {"b"}


def test_an_untyped_hopglass_link_to_a_node_without_a_wireless_interface_is_no_radio_link(imported):
    links = [{"source": 0, "target": 1, "vpn": False}, {"source": 1, "target": 2, "vpn": False}]
    graph = {"batadv": {"nodes": [{"id": name} for name in "abc"], "links": links}}
    nodes = [
        {
            "nodeinfo": {"node_id": name, "network": {"mesh": {"bat0": {"interfaces": {kind: [name * 2]}}}}},
            "flags": {"uplink": name == "c"},
        }
        for name, kind in zip("abc", ("wireless", "wireless", "other"), strict=True)
    ]
    result = imported({"graph.json": graph, "nodes.json": {"nodes": nodes}})
    assert (result.links, result.gateways) == ({("a", "b"): 30}, {"b"})
    assert "1 link with no type to a node without radios: 'b' to 'c'" in result.summary
    assert "nodes.json as HopGlass nodes.json: 3 nodes, 0 links" in result.summary


def test_openwifimap_gives_signals_and_drops_nodes_that_stopped_reporting(imported):
    assert imported({"m": {"JSON": OPENWIFIMAP}}).signals == {("b", "a"): -60}
    stale = copy.deepcopy(OPENWIFIMAP)
    stale["rows"][2]["value"]["mtime"] = "2024-03-01T00:00:00Z"
    assert list(imported({"m": stale}).nodes) == ["a", "b"]


def test_aredn_nodes_are_joined_from_a_folder_of_files(imported, run, tmp_path):
    first, second = copy.deepcopy(AREDN)
    first["link_info"]["10.0.0.2"] |= {"rx_rate": 30, "expected_throughput": 41, "signal": -66}
    first["link_info"]["10.0.0.4"] = {"hostname": "dtdlink.Shed.local.mesh\njunk", "linkType": "DTD"}
    first["link_info"]["172.31.0.1"] = {"hostname": "far", "linkType": "WIREGUARD"}
    result = imported({"1.json": first, "2.json": second})
    assert result.links == {("a", "b"): 41, ("b", "a"): 10, ("b", "c"): 15, ("a", "shed"): 100}
    assert result.signals == {("b", "a"): -66, ("c", "b"): -71}
    assert (result.nodes["b"]["radios"], result.nodes["shed"]["label"]) == (1, "Shed")
    assert "only neighbours report 2 nodes" in result.summary
    (tmp_path / "mesh.json").touch()
    folder = run({}, "import", ".")
    assert json.loads(folder.stdout) == result.scenario
    assert "1 file of ., as empty: 'mesh.json'" in folder.stderr


def test_a_rate_that_the_sender_reports_beats_the_receivers(imported):
    first, second = copy.deepcopy(AREDN)
    first["link_info"]["10.0.0.2"]["rx_rate"] = 120
    second["link_info"]["10.0.0.1"] = {"hostname": "a", "linkType": "RF", "tx_rate": 18}
    assert imported({"m": [first, second]}).links["b", "a"] == 6


def test_aredn_names_the_addresses_of_its_olsr_topology(imported):
    rows = [JSONINFO["topology"][0] | {"lastHopIP": "10.0.0.2", "destinationIP": "10.0.0.9"}]
    assert imported({"m": AREDN[0] | {"topology": rows}}).links == {("a", "b"): 30, ("b", "10.0.0.9"): 30}


def test_libremesh_files_resolve_each_others_addresses(imported):
    wifi = {"data": {"a": LIBREMESH["a"], "b": LIBREMESH["b"]}, "error": 0}
    batman = {
        "a": [{"src_mac": "1a", "dst_mac": "1d", "iface": "eth0_29", "tq": 204}],
        "gone": {"author": "gone"},
    }
    nodes = {"d": {"hostname": "d", "macs": ["1D"], "coordinates": {"lat": "-31.8", "long": "-64.4"}}}
    result = imported({"wifi": wifi, "batman": batman, "nodes": nodes})
    assert result.links == {("a", "b"): 30, ("b", "0c"): 15, ("a", "d"): 80}
    assert (result.cables, result.nodes["d"]["x"]) == ({("a", "d")}, 0)
    assert result.signals == {("b", "a"): -50, ("0c", "b"): -70}
    assert "need their own files: '0c'" in result.summary


def test_libremesh_nodes_and_links(imported):
    state = {"p": {"macs": ["0a"], "links": ["0b"]}, "q": {"macs": ["0b."], "links": ["0a"]}}
    assert imported({"m": state}).links == {("p", "q"): 30}


def test_babeld_gives_host_names_and_follows_changes(imported):
    more = (
        "change neighbour 5640 address fe80::c if wlan0 reach ffff rxcost 512 txcost 512 cost 1024\n"
        "add neighbour 77 address fe80::e if sfp1 reach ff rxcost 96 txcost 96 rtt 9.1 rttcost 4 cost 100\n"
        "add neighbour 78 address fe80::f if wlan0 reach ffff rxcost 256 txcost 256 cost 256\n"
        "flush neighbour 78 address fe80::f if wlan0 reach 0000 rxcost 65535 txcost 256 cost 65535\n"
    )
    result = imported({"m": BABELD + more})
    assert result.links == {("a", "b"): 30, ("b", "c"): 7.5, ("b", "fe80::e"): 100}
    assert (result.nodes["a"]["label"], result.cables) == ("north", {("b", "fe80::e")})


def test_babelds_log_is_read_like_its_dump(imported):
    log = """send: Cannot assign requested address

My id a seqno 7
Neighbour fe80::b dev wlan0 reach ff00 ureach 0000 rxcost 512 txcost 256 rtt 0.000 rttcost 0 chan 255.
fd00::a/128 from ::/0 metric 0 (exported)
::/0 from ::/0 metric 512 (530) refmetric 0 id b seqno 9 age 3 via wlan0 neigh fe80::b (installed)
"""
    result = imported({"m": log})
    assert (result.links, result.gateways) == ({("a", "b"): 15}, {"b"})


def test_gml_labels_that_repeat_stay_labels(imported):
    result = imported({"m": GML.replace('"a"', '"Łódź"').replace('"c"', '"&#321;ódź"')})
    assert [(node["id"], node["label"]) for node in result.nodes.values()] == [
        ("0", "Łódź"),
        ("1", "b"),
        ("2", "Łódź"),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("https://example.org/topology.json", "m: unknown format: it is a URL"),
        ("<!DOCTYPE html>\n<p>from, to</p>", "unknown format: it is a web page"),
        ('<?xml version="1.0"?>\n<cnml>\n<node>\n</cnml>', "unknown format: it is XML, but not GraphML"),
        ("graph g {\n node [shape=box]\n a -- b\n}", "unknown format: it is Graphviz"),
        ('[\n{"source": "a",\n"target": "b"}]', "unknown format: it is a JSON list"),
        ({"routers": [], "cables": []}, "unknown format: it is JSON with the keys 'routers', 'cables'"),
        ("*Vertices 2\nnode\n1 a", "unknown format: it starts with '\\*Vertices 2'"),
        ("name:\n  first: x", "unknown format: it starts with 'name:'"),
        ("nodes:\n- id: a\nlinks: []", "a scenario already"),
        (AREDN[0] | {"link_info": None}, r"(?s)no links found.*\?link_info=1"),
        (BABELD.replace("my-id a\n", ""), "m:5: no `my-id` line above says which router this is"),
        (OLSR_DOT[:60], "the file ends before the graph does"),
        (GML.replace("target 2", "target 9"), "not valid GML: .*undefined target 9"),
    ],
    ids=range(13),
)
def test_a_file_that_cannot_be_read_is_called_what_it_is(imported, content, message):
    with pytest.raises(InputError, match=message):
        imported({"m": content})
