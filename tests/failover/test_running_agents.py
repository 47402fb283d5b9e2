"""Real agents on a cable: echoes through the kernel, and what they do when their rules are taken away."""

import pytest

from meshloom_schemas.codec import encode
from meshloom_schemas.wire import Desired, Directory, Hop, Member, Tables, Tree
from tests.agent.test_neighbours import TOPICS, mac, pytestmark, site  # noqa: F401
from tests.support.waiting import eventually

SOONER_THAN_THE_PERIODIC_PASS_S = 20


@pytest.fixture
def pair(site):  # noqa: F811
    site.cable("a", "b")
    site.nodes["a"].ip("address add 10.0.0.1/32 dev lo")
    members = Member(1, "a", ("10.0.0.1/32",)), Member(2, "b", ("10.0.0.2/32",))
    site.watcher.retain(TOPICS.directory, encode(Directory(1, 1, "fd00:1:2::/48", members)))
    trees = {"a": Tree(7, (Hop(mac("a", "b"), mac("b", "a"), 2),), "ffff00"), "b": Tree(7, (), "")}
    for member in members:
        tables = Tables(member.number, trees=(trees[member.node],), active_tree=7)
        site.watcher.retain(
            TOPICS.desired(member.node), encode(Desired("c", 1, 1, "d", tables=tables, directory=1))
        )
    agent = site.start("a", "b")
    site.start("b", "a")
    site.watcher.next(TOPICS.report("b"), lambda report: report["running"]["status"] == "applied")
    eventually(lambda: "10.0.0.2" in site.nodes["a"].run("ip route show table all"))
    return site, agent


def test_removed_rules_routes_and_nft_table_come_back_at_once(pair):
    router = pair[0].nodes["a"]

    def state():
        listings = router.run("ip rule"), router.run("ip -6 route show table all proto 77")
        return [sorted(each.splitlines()) for each in (*listings, router.run("nft list tables"))]

    eventually(lambda: "meshloom_traffic" in router.run("nft list tables"))
    before = state()
    for removal in ("ip rule flush protocol 77", "ip -6 route flush table 7700", "nft flush ruleset"):
        router.run(removal)
        eventually(lambda: state() == before, SOONER_THAN_THE_PERIODIC_PASS_S)


def test_a_loaded_link_that_drops_full_size_frames_is_reported(pair):
    site, agent = pair  # noqa: F811
    sender = site.nodes["a"].udp("10.0.0.2")

    def fault(report):
        sender.sendto(b"x", ("10.0.0.2", 9))
        return report["ports"][0]["peers"][0]["fault"]

    chain = "chain in { type filter hook prerouting priority -500; meta length > 1500 drop; }"
    rule = f"table inet narrow {{ {chain}; }}"
    site.nodes["b"].run("nft -f -", rule)
    report = site.watcher.next(TOPICS.report("a"), fault)
    assert (fault(report), report["ports"][0]["peers"][0]["alive"]) == ("drops-large", True)
    agent.wait_for_log("drops full-size frames")
    site.nodes["b"].run("nft delete table inet narrow")
    agent.wait_for_log("works again")
    # With small frames alone, a link is logged only if the kernel has said that it is loaded.
    site.watcher.next(TOPICS.report("a"), lambda report: not fault(report))
    site.nodes["b"].run("nft -f -", rule.replace("meta length > 1500", "icmpv6 type echo-request"))
    eventually(lambda: sender.sendto(b"x", ("10.0.0.2", 9)) and "does not answer" in agent.log)
