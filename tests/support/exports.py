"""One small mesh in each format that `meshloom import` reads: a-b is perfect, and b-c half as good."""

import io
import json

import openpyxl

MESHVIEWER = {
    "nodes": [
        {"node_id": "a", "hostname": "Dach-Süd", "location": {"latitude": 51.0, "longitude": 12.0}},
        {"node_id": "b", "is_online": True, "location": {"latitude": 51.001, "longitude": 12.0}},
        {"node_id": "c", "location": {}},
        {"node_id": "server", "is_gateway": True},
    ],
    "links": [
        {"type": "wifi", "source": "a", "target": "b", "source_tq": 1, "target_tq": 1},
        {"type": "wifi", "source": "b", "target": "c", "source_tq": 1, "target_tq": 0.5},
        {"type": "vpn", "source": "a", "target": "server", "source_tq": 1, "target_tq": 1},
    ],
}
NETJSON = {
    "type": "NetworkGraph",
    "protocol": "OLSR",
    "version": "0.9",
    "metric": "ETX",
    "nodes": [
        {"id": "a", "properties": {"location": {"lat": 51, "lng": 12}, "radios": 2}},
        {"id": "b", "local_addresses": ["b2"]},
        {"id": "c"},
        {"id": "a_0.0.0.0/0"},
    ],
    "links": [
        {"source": "a", "target": "b", "cost": 1, "properties": {"mbps": 30}},
        {"source": "b2", "target": "c", "cost": 2},
        {"source": "a", "target": "c", "cost": 4096},
        {"source": "a", "target": "a_0.0.0.0/0", "cost": 1},
    ],
}
JSONINFO = {
    "topology": [
        {
            "lastHopIP": a,
            "destinationIP": b,
            "linkQuality": 1,
            "neighborLinkQuality": back,
            "tcEdgeCost": cost,
        }
        for a, b, back, cost in [("a", "b", 1, 1024), ("b2", "c", 0.5, 2048), ("a", "c", 0.1, 4194304)]
    ],
    "mid": [{"main": {"ipAddress": "b"}, "aliases": [{"ipAddress": "b2"}]}],
    "hna": [{"gateway": "a", "genmask": 0}, {"gateway": "c", "genmask": 24}],
}
JSONDOC = {
    "vis": [
        {
            "primary": "a",
            "neighbors": [{"router": "a", "neighbor": "b2", "metric": "1.000"}],
            "clients": ["z"],
        },
        {
            "primary": "b",
            "secondary": ["b2"],
            "neighbors": [{"router": "b", "neighbor": "c", "metric": "2.000"}],
        },
        {"primary": "c", "neighbors": []},
    ]
}
HOPGLASS_GRAPH = {
    "version": 1,
    "batadv": {
        "directed": True,
        "nodes": [{"id": f"02:00:00:00:00:0{name}", "node_id": name} for name in "abc"],
        "links": [
            {"source": 1, "target": 0, "tq": 1, "type": "wireless"},
            {"source": 2, "target": 1, "tq": 2, "type": "wireless"},
            {"source": 2, "target": 0, "tq": 255, "type": "wireless"},
        ],
    },
}
OPENWIFIMAP = {
    "rows": [
        {"id": name, "value": {"latlng": [52.5, 13.4], "mtime": "2024-05-02T10:00:00Z", "links": links}}
        for name, links in {
            "a": [{"id": "b", "wifi": {"tx_rate": 180000, "tx_mhz": 40, "signal": -60}}],
            "b": [
                {
                    "id": "c",
                    "ifname": "wlan0-mesh",
                    "olsr_ipv4": {"linkQuality": 1, "neighborLinkQuality": 0.5},
                }
            ],
            "c": [],
        }.items()
    ]
}
AREDN = [
    {
        "api_version": "1.13",
        "node": "A",
        "node_details": {"mesh_gateway": "1"},
        "link_info": {
            "10.0.0.2": {"hostname": "B.local.mesh", "linkType": "RF", "linkQuality": 1, "tx_rate": 90}
        },
    },
    {
        "api_version": "2.0",
        "node": "b",
        "lat": "37.5",
        "lon": "-122.25",
        "meshrf": {"status": "on", "chanbw": 10},
        "link_info": {"10.0.0.3": {"hostname": "c", "linkType": "RF", "signal": -71}},
        "lqm": {"info": {"trackers": {"m": {"ip": "10.0.0.3", "tx_bitrate": 90, "lq": 100, "rev_lq": 50}}}},
    },
]
LIBREMESH = {
    "a": {"links": {"k": {"src_mac": "0a", "dst_mac": "0B", "signal": -50, "tx_rate": 90000, "freq": 2462}}},
    "b": {
        "author": "b",
        "data": [{"src_mac": "0b", "dst_mac": "0c", "signal": -70, "tx_rate": 90000, "freq": 5240}],
    },
    "c": {"macs": ["0c"], "coordinates": {"lat": "FIXME", "long": "FIXME"}},
}
JSON_EXPORTS = {
    "meshviewer": MESHVIEWER,
    "netjson": NETJSON,
    "jsoninfo": JSONINFO,
    "jsondoc": JSONDOC,
    "hopglass": HOPGLASS_GRAPH,
    "openwifimap": OPENWIFIMAP,
    "aredn": AREDN,
    "libremesh": LIBREMESH,
}

TXTINFO = """HTTP/1.0 200 OK
Content-type: text/plain

Table: Topology
Dest. IP\tLast hop IP\tLQ\tNLQ\tCost
b\ta\t1.000\t1.000\t1.000
c\tb3\t1.000\t0.500\t2.000
c\ta\t0.100\t0.000\tINFINITE

Table: HNA
Destination\tGateway
0.0.0.0/0\ta

Table: MID
IP address\tAliases
b\tb2;b3
"""
JSON_LINES = """{ "primary" : "a" }
{ "router" : "a", "neighbor" : "b2", "label" : "1.000" }
{ "router" : "a", "gateway" : "z", "label" : "TT" }
{ "primary" : "b" }
{ "secondary" : "b2", "of" : "b" }
{ "router" : "b", "neighbor" : "c", "label" : "2.000" }
{ "primary" : "c" }
"""
DOT = """digraph {
\tsubgraph "cluster_a" {
\t\t"a"
\t}
\t"a" -> "b2" [label="1.000"]
\t"a" -> "z" [label="TT"]
\tsubgraph "cluster_b" {
\t\t"b"
\t\t"b2" [peripheries=2]
\t}
\t"b" -> "c" [label="2.000"]
\tsubgraph "cluster_c" {
\t\t"c"
\t}
}
"""
GRAPHML = """<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="g" for="node" attr.name="gateway" attr.type="boolean"/>
  <key id="n" for="node" attr.name="Name" attr.type="string"/>
  <key id="c" for="edge" attr.name="capacity" attr.type="double"><default>30</default></key>
  <graph edgedefault="undirected">
    <node id="a"><data key="g">true</data><data key="n">Dach-Süd</data></node>
    <node id="b"/>
    <node id="c"/>
    <edge source="a" target="b"/>
    <edge source="b" target="c"><data key="c">15</data></edge>
  </graph>
</graphml>
"""
OLSR_DOT = """digraph topology
{
"a" -> "b"[label="1.000", style=solid];
"a"[shape=box];
"b" -> "c"[label="2.000"];
"a" -> "c"[label="INFINITE"];
"a" -> "0.0.0.0/0"[label="HNA"];
"0.0.0.0/0"[shape=diamond];
"c" -> "10.1.0.0/24"[label="HNA"];
}
"""
BABELD = """BABEL 1.0
version babeld-1.12.1
host north
my-id a
ok
add interface wlan0 up true ipv6 fe80::a
add neighbour 55f4 address fe80::b if wlan0 reach ffff ureach 0000 rxcost 256 txcost 256 cost 256
add xroute ::/0-::/0 prefix ::/0 from ::/0 metric 128
ok
BABEL 1.0
host south
my-id b
ok
add interface wlan0 up true ipv6 fe80::b
add neighbour 5640 address fe80::c if wlan0 reach ffff ureach 0000 rxcost 256 txcost 512 cost 512
add route 5641 prefix fd00::c/128 from ::/0 installed yes id c metric 512 refmetric 0 via fe80::c if wlan0
add route 5642 prefix fd00::d/128 from ::/0 installed yes id d metric 608 refmetric 96 via fe80::c if wlan0
ok
"""
GML = """Creator "by hand"
graph [
  node [ id 0 label "a" gateway 1 ]
  node [ id 1 label "b" graphics [ x 3.5 y 9.0 ] ]
  node [ id 2 label "c" ]
  edge [ source 0 target 1 LinkSpeed "30" LinkSpeedUnits "M" ]
  edge [ source 1 target 0 LinkSpeed "2" LinkSpeedUnits "M" ]
  edge [ source 1 target 2 LinkSpeed 15e-3 LinkSpeedUnits "G" ]
]
"""
CSV = """id,x,y,gateway
a,0,0,yes
b,50.5,0,
c,,,no

source,target,mbps,quality
a,b,30,
b,c,,0.5
"""
EXPORTS = {name: json.dumps(data, indent=1) for name, data in JSON_EXPORTS.items()} | {
    "txtinfo": TXTINFO,
    "json_lines": JSON_LINES,
    "dot": DOT,
    "graphml": GRAPHML,
    "olsr_dot": OLSR_DOT,
    "babeld": BABELD,
    "gml": GML,
    "csv": CSV,
}
WITH_GATEWAY = {
    "meshviewer",
    "netjson",
    "jsoninfo",
    "aredn",
    "txtinfo",
    "graphml",
    "olsr_dot",
    "babeld",
    "gml",
    "csv",
}


def workbook(sheets, adjust=None):
    """Return an .xlsx file. A cell is a value, or a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells, 1):
                value, number_format = cell if isinstance(cell, tuple) else (cell, None)
                made = sheet.cell(row, column, value)
                made.number_format = number_format or made.number_format
    if adjust:
        adjust(book)
    book.save(file := io.BytesIO())
    return file.getvalue()
