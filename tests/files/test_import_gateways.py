"""Where traffic leaves the mesh, given that exports mostly mark servers which are not part of it."""

import pytest

from meshloom_schemas.errors import InputError

AIR = [("wifi", "a", "b", 1, 1), ("wifi", "b", "c", 1, 1)]


def export(links, **details):
    """A meshviewer.json around the chain a-b-c, whose best-connected node b would be the guess."""
    keys = ("type", "source", "target", "source_tq", "target_tq")
    names = dict.fromkeys([*(end for link in AIR + links for end in link[1:3]), *details])
    nodes = [{"node_id": name, "is_gateway": name == "server"} | details.get(name, {}) for name in names]
    return {"m": {"nodes": nodes, "links": [dict(zip(keys, link, strict=True)) for link in AIR + links]}}


@pytest.mark.parametrize(
    "links",
    [
        [("vpn", "c", "server", 1, 0)],
        [("other", "server", "c", 0, 0.9)],
        [("vpn", "hall", "server", 1, 0), ("other", "hall", "attic", 1, 1), ("other", "c", "attic", 1, 1)],
    ],
    ids=["tunnel with TQ 0", "cable with TQ 0 at the server", "behind two cables"],
)
def test_the_node_with_the_uplink_is_the_gateway(imported, links):
    result = imported(export(links), "--demand", "1")
    assert result.gateways == {"c"}
    assert result.demands == [("a", "c", 1), ("b", "c", 1)]
    assert "best-connected" not in result.summary


@pytest.mark.parametrize(
    ("links", "details"),
    [
        ([("vpn", "c", "server", 0, 0)], {}),
        ([("vpn", "hall", "server", 1, 1), ("other", "c", "hall", 1, 0)], {}),
        ([("vpn", "hall", "server", 1, 1), ("other", "c", "hall", 1, 1)], {"hall": {"is_online": False}}),
    ],
    ids=["dead tunnel", "dead cable", "offline router"],
)
def test_a_broken_uplink_makes_no_gateway_and_the_guess_is_named(imported, links, details):
    result = imported(export(links, **details), "--demand", "1")
    assert result.gateways == {"b"}
    assert "best-connected node of 1 island with none (--gateway): 'b'" in result.summary


def test_an_island_reaches_its_uplink_over_a_cable_to_another_island(imported):
    links = [("other", "c", "p", 1, 1), ("wifi", "p", "q", 1, 1), ("vpn", "q", "server", 1, 1)]
    assert imported(export(links)).gateways == {"c", "q"}


def test_a_next_hop_shows_an_uplink_that_is_not_listed(imported):
    to_marked = export(
        [], server={"mac": "02:01"}, a={"gateway_nexthop": "02:01"}, c={"gateway_nexthop": "?"}
    )
    assert imported(to_marked).gateways == {"a"}
    hops = {"a": "b", "b": "c", "c": "unlisted-server"}
    # The cable from a to b is the way into the mesh, not out of it.
    cabled = export([("other", "a", "b", 1, 1)], **{name: {"gateway_nexthop": hops[name]} for name in hops})
    assert imported(cabled).gateways == {"c"}


def test_a_gateway_can_be_named_by_its_label_or_be_a_server(imported):
    labels = {"a": {"hostname": "Town hall"}, "b": {"hostname": "OpenWrt"}, "c": {"hostname": "OpenWrt"}}
    files = export([("vpn", "c", "server", 1, 1)], **labels)
    assert imported(files, "--gateway", "Town hall").gateways == {"a"}
    assert imported(files, "--gateway", "server").gateways == {"c"}
    with pytest.raises(InputError, match="--gateway: 'OpenWrt' is the label of 'b', 'c'; give the id"):
        imported(files, "--gateway", "OpenWrt")


def test_demand_goes_to_the_nearest_gateway_of_each_island(imported):
    files = {"l.csv": "source,target\na,b\nb,c\nc,d\np,hub\nq,hub"}
    result = imported(files, "--demand", "2", "--gateway", "a", "--gateway", "d")
    assert result.demands == [("b", "a", 2), ("c", "d", 2), ("p", "hub", 2), ("q", "hub", 2)]
    assert "best-connected node of 1 island" in result.summary
    assert list(imported(files, "--largest-island").nodes) == ["a", "b", "c", "d"]
