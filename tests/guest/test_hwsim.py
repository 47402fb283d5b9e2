"""Routers with two radios each, on the kernel's real 802.11s, under the real controller. The ring is:

a --- b
|     |
c --- d
"""

import re
import shutil
import time
from contextlib import contextmanager
from itertools import pairwise

import pytest

from meshloom._zipapp import build
from meshloom_testbed.broker import find_mosquitto, mosquitto
from tests.support.hwsim_mesh import CHANNELS, RADIOS, Controller, Routers
from tests.support.rejoin import check_frames_pass_after_a_rejoin
from tests.support.waiting import eventually
from tests.support.wide_join import check_a_wide_join_and_its_undoing

pytestmark = [
    pytest.mark.guest,
    pytest.mark.timeout(1200),
    pytest.mark.skipif(
        not (find_mosquitto() and all(map(shutil.which, ("iw", "nft", "wpa_supplicant")))),
        reason="needs mosquitto, iw, nftables and wpasupplicant",
    ),
]

RING = ["ab", "ac", "bd", "cd"]
PACKETS, PAYLOAD = 100, 1472
COUNTERS = """nft -f - <<END
table inet seen
delete table inet seen
table inet seen {
  chain air {
    type filter hook prerouting priority -500
    iifname "mesh*" meta length > 1500 ip6 nexthdr udp counter comment labels
    iifname "mesh*" meta length > 1500 ip6 nexthdr 43 counter comment srv6
  }
  chain local {
    type filter hook input priority 0
    udp dport 7 counter drop comment arrived
  }
}
END"""


def test_an_sae_mesh_is_retuned_and_widened_through_wpa_supplicant(running_mesh, broker_port):
    # One pair, because SAE is slow on an emulated processor.
    with running_mesh(["ad"], sae=True, managed="ad") as (routers, controller):
        check_the_plan_holds(routers, controller, "labels")
        move_the_route_to_another_channel(controller)
        check_the_plan_holds(routers, controller, "labels")
        peers = [
            peer for seen in routers.observe().values() for peer in seen.peers.values() if "ESTAB" in peer
        ]
        assert peers
        assert all(re.search(r"MFP:\s*yes", peer) for peer in peers)
        controller.stop()
        check_a_wide_join_and_its_undoing(routers, broker_port, 40)


def test_an_open_mesh_follows_the_plan_in_band_in_both_modes_and_repairs_a_cut(running_mesh, broker_port):
    with running_mesh(RING, sae=False, managed="a") as (routers, controller):
        check_the_plan_holds(routers, controller, "labels")
        move_the_route_to_another_channel(controller)
        check_the_plan_holds(routers, controller, "labels")
        controller.switch_mode("srv6")
        controller.wait_for("SRv6 routes", lambda: "seg6 " in routers.run("a", "ip route show table all"))
        check_the_plan_holds(routers, controller, "srv6")
        move_the_route_to_another_channel(controller, relays="bc")
        check_the_plan_holds(routers, controller, "srv6")
        print(findings := routers.run("d", f"{routers.agent_command} doctor"))
        assert findings.count("is retuned by iw among channels 36 40 44 48") == 2
        check_a_cut_heals_without_the_controller(routers, controller)
        check_frames_pass_after_a_rejoin(routers, broker_port, "a", "b")


@pytest.fixture(scope="module")
def zipapp(tmp_path_factory):
    path = tmp_path_factory.mktemp("zipapp") / "agent.pyz"
    path.write_bytes(build())
    return path


@pytest.fixture
def running_mesh(machine, broker_port, zipapp, tmp_path):
    @contextmanager
    def start(links, *, sae, managed):
        routers = Routers(machine, links, broker_port, zipapp)
        with (
            mosquitto(broker_port),
            Controller(tmp_path, broker_port, len(routers.names)).running() as controller,
        ):
            try:
                routers.start(sae=sae, managed=managed)
                controller.wait_for("every link", lambda: links_of(controller) == set(links))
                yield routers, controller
            finally:
                print(routers.logs())
                routers.stop()

    return start


def links_of(controller):
    return {"".join(sorted(link["source"] + link["target"])) for link in controller.api.get("/api/links")}


def settled_plan(controller):
    """Return the plan if it serves the demand and every router runs it, with its pins."""
    plan, nodes = controller.api.get("/api/plan"), controller.api.get("/api/nodes")
    all_follow = [node["in_sync"] for node in nodes] == [True] * controller.router_count
    in_sync = all_follow and plan == controller.api.get("/api/plan")
    return plan if in_sync and hops_of(plan) and not plan["unserved"] else None


def hops_of(plan):
    return {
        (*ends, channel)
        for route in plan["routes"]
        if route["demand"] == "across"
        for ends, channel in zip(pairwise(route["nodes"]), route["channels"], strict=True)
    }


def move_the_route_to_another_channel(controller, relays=""):
    """Pin both radios of the target to a channel that the plan does not use. `relays` follow with one."""
    plan = controller.wait_for("a settled plan", lambda: settled_plan(controller))
    fresh = min(set(CHANNELS[1:]) - {channel for channels in plan["radios"].values() for channel in channels})
    controller.api.command("pause")
    for radio in RADIOS:
        controller.api.command("pin", node="d", radio=radio, channel=fresh)
    (*_, first), *_ = sorted(hops_of(plan))
    for node in relays:
        order = (first, fresh) if plan["radios"][node][0] == first else (fresh, first)
        for radio, channel in zip(RADIOS, order, strict=True):
            controller.api.command("pin", node=node, radio=radio, channel=channel)
    controller.api.command("resume")

    def moved():
        plan = settled_plan(controller)
        return plan and {channel for _, target, channel in hops_of(plan) if target == "d"} == {fresh}

    controller.wait_for(f"the last hop to be on channel {fresh}", moved)


def check_the_plan_holds(routers, controller, mode):
    def under_one_plan():
        plan = controller.wait_for("a settled plan", lambda: settled_plan(controller))
        before = routers.observe()
        if not hops_of(plan) <= aggregated_hops(routers, before):
            return None
        counts = send_across(routers)
        return (plan, counts, before, routers.observe()) if settled_plan(controller) == plan else None

    waited_for = "a plan that stands still, with a Block Ack session on each hop"
    plan, counts, before, after = controller.wait_for(waited_for, under_one_plan)
    for node in controller.api.get("/api/scenario")["nodes"]:
        for radio, channel in zip(node["radios"], plan["radios"][node["id"]], strict=True):
            seen = after[node["id"], radio["name"]]
            assert channel is None or (seen.channel, seen.width) == (channel, 20)
    assert counts == {"labels": 0, "srv6": 0} | {mode: PACKETS, "arrived": PACKETS}
    assert busy_hops(before, after) == hops_of(plan)


def check_a_cut_heals_without_the_controller(routers, controller):
    """Cut the route's last hop. Its relay has to send the packets back, and around the other side."""
    plan = controller.wait_for("a settled plan", lambda: settled_plan(controller))
    (_, relay, _), _ = sorted(hops_of(plan))
    (other,) = {"b", "c"} - {relay}
    controller.stop()

    def detours_taken():
        # The packet keeps the link loaded, so that it is probed quickly.
        routers.run("a", f"bash -c 'echo > /dev/udp/{routers.address('d')}/9'")
        return routers.run(relay, "cat /run/agent.log").count("does not answer: avoiding it")

    earlier = detours_taken()
    routers.cut(relay + "d")
    eventually(lambda: detours_taken() > earlier)
    before = routers.observe()
    assert send_across(routers)["arrived"] == PACKETS
    taken = {hop[:2] for hop in busy_hops(before, routers.observe())}
    assert taken == {("a", relay), (relay, "a"), ("a", other), (other, "d")}


def aggregated_hops(routers, radios):
    """Return the hops on which every pair of peers has a Block Ack session, which the agents must open.

    On any other hop, mac80211 would drop all but 64 of the frames that come during the handshake.
    """
    owners = {seen.mac: (node, seen.channel) for (node, _), seen in radios.items()}
    sessions = routers.block_ack_sessions()
    pairs = {
        (node, radio, mac): (node, *owners[mac])
        for (node, radio), seen in radios.items()
        for mac in seen.peers
        if owners[mac][1] == seen.channel
    }
    return set(pairs.values()) - {hop for pair, hop in pairs.items() if pair not in sessions}


def send_across(routers):
    """Send a burst of full-size packets, each in a flow of its own, and count what the target sees."""
    routers.run("d", COUNTERS)
    packet = f"printf %{PAYLOAD}s x > /dev/udp/{routers.address('d')}/7"
    routers.run("a", f"bash -c 'for each in {{1..{PACKETS}}}; do {packet}; done'")
    deadline = time.monotonic() + 30
    while True:
        found = re.findall(r'packets (\d+) .*comment "(\w+)"', routers.run("d", "nft list table inet seen"))
        counts = {name: int(count) for count, name in found}
        if counts["arrived"] >= PACKETS or time.monotonic() > deadline:
            return counts


def busy_hops(before, after):
    """Return the hops on which the radios' own counters show more than probes and reports."""
    owners = {seen.mac: node for (node, _), seen in after.items()}
    return {
        (node, owners[mac], seen.channel)
        for (node, radio), seen in after.items()
        for mac in seen.peers
        if seen.bytes_to(mac) - before[node, radio].bytes_to(mac) > PACKETS * PAYLOAD / 4
    }
