from dataclasses import replace
from ipaddress import IPv6Network

import pytest

from meshloom_agent import addresses
from meshloom_agent.forwarding import routes
from meshloom_agent.forwarding.changes import compare
from meshloom_agent.forwarding.observe import Routing
from meshloom_agent.forwarding.prefixes import owners_of
from meshloom_schemas.wire import Hop, Path, SourceRoute
from tests.support.diamond import DIRECTORY, NETWORK, UPPER, hop, mac, tables_for

MESH = IPv6Network(NETWORK)


def layout_of(tables):
    return routes.KernelSpec(
        tables=tables,
        network=MESH,
        owners=owners_of(tables, DIRECTORY, []),
        paths=routes.paths_by_destination(tables),
        ports={mac(1, 2): "to2", mac(1, 3): "to3"},
        sources={4: None, 6: None},
        mtu=1500,
    )


def route_to_4(tables):
    return next(route for route in routes.routes(layout_of(tables), 4) if route.startswith("10.0.0.4/32"))


def holding(text):
    return Routing(text, frozenset(), frozenset(), frozenset(), frozenset(), frozenset())


def test_link_local_addresses_follow_eui_64():
    assert addresses.link_local("00:11:22:33:44:55") == "fe80::211:22ff:fe33:4455"
    assert addresses.link_local("02:00:00:ab:cd:ef") == "fe80::ff:feab:cdef"


def test_segments_tell_parallel_links_apart():
    parallel = [Hop(mac(1, via), mac(2, to), 2) for via in range(4) for to in range(4)]
    assert len({addresses.segment_address(MESH, each) for each in parallel}) == 16


def test_srv6_names_every_hop_in_the_header_and_the_last_by_the_label():
    segments = f"{addresses.segment_address(MESH, hop(1, 2))},{addresses.label_address(MESH, 4, 124)}"
    assert f"segs {segments} dev meshloom0 mtu lock 1580" in route_to_4(
        tables_for(1, {UPPER: 1}, mode="srv6")
    )


def test_a_path_too_long_for_one_frame_goes_by_its_label():
    flow = SourceRoute(4, (Path(9, 1, (hop(1, 2),) * 48),))
    tables = replace(tables_for(1, mode="srv6"), flows=(flow,))
    assert f"segs {addresses.label_address(MESH, 4, 9)} dev" in route_to_4(tables)


@pytest.mark.parametrize("to", ["02:00:00:00:02:01 dev lo", "02:00:00:00:02:01\n", "02:00"])
def test_a_hop_that_is_no_mac_reaches_no_command(to):
    flow = SourceRoute(4, (Path(9, 1, (Hop(mac(1, 2), to, 2),)),))
    with pytest.raises(ValueError, match=r"MAC|hexadecimal"):
        routes.neighbours(layout_of(replace(tables_for(1), flows=(flow,))))


def test_another_spelling_of_the_same_route_is_no_change():
    printed = "fd00:0:1:1:1:1:1:1  encap seg6 mode encap segs 2 [ fd::1 fd::2 ] dev m table 7701 proto 77 "
    printed += "metric 1024 linkdown mtu lock 1580 pref medium"
    wanted = "fd00::1:1:1:1:1:1/128 encap seg6 mode encap segs {} dev m mtu lock 1580 table 7701 proto 77"
    same = compare(holding(printed), 6, [wanted.format("fd::1,fd::2")])
    assert (same.additions, same.removals) == ([], [])
    other = compare(holding(printed), 6, [wanted.format("fd::2,fd::1")])
    assert (len(other.additions), other.removals) == (1, [])
