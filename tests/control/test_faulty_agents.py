"""One agent lies. The others must not suffer for it."""

from dataclasses import replace
from random import Random

import pytest

from meshloom_schemas import codec
from meshloom_schemas.config import NodeConfig
from meshloom_schemas.limits import MAX_STATE_BYTES
from meshloom_schemas.wire import Desired, Peer, Port, Report, Running, Traffic
from meshloom_testbed.faults.world import World
from meshloom_testbed.simulated.mesh import controller_config
from tests.support.worlds import converged, delivers, mesh, node_view, pin, port, said, settle

OWN_MAC = "02:ee:00:00:00:01"
LIAR = Report("liar", 0, 5.0, (Port(OWN_MAC, "mesh0", mhz=5180, home_mhz=5180, frequencies=(5180,)),))


def lie(world, seconds=10, name="z", **fields):
    for _ in range(seconds):
        world.controller.on_report(name, replace(LIAR, sequence=int(world.now * 2), **fields), world.now)
        world.run(1)


def links(world):
    return {(link.source, link.target) for link in world.controller.view(world.now).links}


def test_a_link_that_the_neighbour_does_not_confirm_is_not_believed():
    world = converged(mesh("ab"))
    invented = Peer(port(world, "a", "mesh0").mac, True, 900)
    lie(world, ports=(replace(LIAR.ports[0], peers=(invented,)),))
    assert links(world) == {("a", "b")}
    assert world.controller.running.scenario.interference.heard is None


def test_another_nodes_mac_cannot_be_taken():
    world = converged(mesh("ab"))
    stolen = Port(
        port(world, "b", "mesh0").mac, "mesh0", mhz=5180, peers=(Peer(port(world, "a", "mesh0").mac, True),)
    )
    lie(world, ports=(stolen,))
    assert links(world) == {("a", "b")}
    assert "belongs to b" in node_view(world, "z").problem


@pytest.mark.parametrize(
    ("prefix", "cause"),
    [
        ("10.77.0.1/32", "overlaps a prefix of a"),
        ("10.77.0.0/31", "overlaps a prefix of a"),
        ("10.9.3.0/24", "overlaps a prefix of later"),
        ("0.0.0.0/0", "gateway = true"),
        ("128.0.0.0/1", "too wide"),
        ("2000::/3", "too wide"),
        ("127.0.0.1/32", "not routed"),
        ("fd6d:6c6f:6f6d:1::/64", "not routed"),
        ("10.1.1.1/24", "not a prefix"),
    ],
)
def test_a_prefix_that_is_not_the_nodes_own_is_refused_with_the_cause(prefix, cause):
    scenario = mesh("ab")
    reserved = {"later": NodeConfig(prefixes=["10.9.0.0/16"])}
    world = converged(scenario, config=controller_config(scenario).model_copy(update={"nodes": reserved}))
    lie(world, prefixes=(prefix, "10.50.0.0/24"))
    assert [member.prefixes for member in world.broker.directory.members][2] == ("10.50.0.0/24",)
    assert len(said(world, "claim_refused")) == 1
    assert cause in said(world, "claim_refused")[0]


def test_the_config_confines_a_node_to_its_prefixes_and_may_make_it_a_gateway():
    scenario = mesh("ab")
    nodes = {"z": NodeConfig(prefixes=["10.9.0.0/16"], gateway=True)}
    world = converged(scenario, config=controller_config(scenario).model_copy(update={"nodes": nodes}))
    lie(world, prefixes=("10.9.1.0/24", "10.10.0.0/24", "::/0"))
    assert node_view(world, "z").prefixes == ("10.9.1.0/24", "::/0")


def test_claims_outlast_a_restart_and_their_owners_absence():
    world = converged(mesh("abc"))
    world.power_off("c")
    world.hosts[0].crash()
    world.hosts[0].start(world.token(), world.now)
    lie(world, prefixes=("10.77.0.3/32",))
    assert node_view(world, "z").prefixes == ()


def test_a_node_declares_demand_only_as_its_source_and_only_towards_known_nodes():
    world = World(mesh("ab"), off="b")
    router = world.mesh.routers["b"]
    router.settings = replace(router.settings, demands={"a": 5, "b": 5, "nobody": 5})
    world.start_agent("b")
    settle(world)
    assert [(each.source, each.target) for each in world.controller.running.scenario.demands] == [("b", "a")]


def test_a_node_that_never_takes_its_state_is_left_out_and_cannot_stop_the_controller():
    world = converged(mesh("abc", "ac", demands=[("ac", 2)], radios=1))
    boast = Running(2**53, 2**53, "x", "applied", controller="other")
    lie(world, 60, running=boast)
    world.mesh.air.cut.add(("a", "c"))
    lie(world, 6, running=boast)
    assert delivers(world, "a", "c")
    assert world.controller.view(world.now).mode == "active"
    assert world.hosts[0].memory.epoch == 1


def test_nodes_past_the_limit_and_repeated_reports_are_dropped():
    scenario = mesh("ab")
    world = World(scenario, config=controller_config(scenario).model_copy(update={"max_nodes": 3}))
    world.run(10)
    taken = [world.controller.on_report(name, LIAR, world.now) for name in ("x", "x", "y")]
    assert taken == [True, False, False]


def test_a_node_that_reports_its_own_radios_as_peers_makes_no_link():
    world = converged(mesh("ab"))
    second = "02:ee:00:00:00:02"
    ports = (
        replace(LIAR.ports[0], peers=(Peer(second, True, 10),)),
        replace(LIAR.ports[0], mac=second, name="mesh1", peers=(Peer(OWN_MAC, True, 10),)),
    )
    lie(world, ports=ports)
    assert links(world) == {("a", "b")}


def test_prefixes_that_change_all_the_time_do_not_flood_the_mesh():
    world = converged(mesh("ab"))
    versions = set()
    for number in range(60):
        lie(world, 1, prefixes=(f"10.50.{number}.0/24",))
        versions.add(world.broker.directory.version)
    assert len(versions) <= 5


def test_an_agent_that_keeps_failing_and_restarting_does_not_block_every_change():
    world = converged(mesh("abc", "bd"))
    world.mesh.routers["d"].forwarder.fault = "out of memory"
    pin(world, ("a", "mesh0", 44))
    for _ in range(12):
        world.stop_agent("d")
        world.start_agent("d")
        world.run(4)
    assert port(world, "a", "mesh0").mhz == 5220


def odd_report(report, random):
    """Change some fields to values that the wire allows and no sane router sends."""
    mhz = [None, 1, 2412, 5180, 5200, 5181, 5955, 100_000]

    def some(value, **options):
        return replace(
            value, **{key: random.choice(each) for key, each in options.items() if random.random() < 0.2}
        )

    ports = [
        some(
            each,
            role=["radio", "wired", "control"],
            mhz=mhz,
            home_mhz=mhz,
            frequencies=[(), (1,), (5180, 5180), (2412, 5955, 5181), (5200,)],
            foreign_airtime=[0.0, 1.0],
            searching=[True],
            mac=[OWN_MAC, report.ports[0].mac],
            name=["x"],
            peers=[
                (),
                tuple(replace(peer, mbps=random.choice([0, 1e-300, 0.001, 1e6])) for peer in each.peers),
            ],
        )
        for each in report.ports
        if random.random() < 0.95
    ]
    return some(
        replace(report, ports=tuple(ports)),
        boot=["", "again"],
        interval_s=[0, 86_400],
        position=[(1e8, -1e8), None],
        in_band=[True, False],
        prefixes=[("::/0", "1.2.3.4/999", "::ffff:1.2.3.4/128", ".../1")],
        traffic=[(Traffic("a", 1e6, 1e6), Traffic("c", 1e-300, 1e6), Traffic("a", 0, 0))],
        running=[some(report.running, status=["none", "waiting", "failed", "abandoned"], directory=[2**53])],
    )


@pytest.mark.parametrize("seed", range(10))
def test_odd_reports_crash_nothing_and_the_mesh_recovers_when_they_stop(seed):
    world = converged(mesh("abcd", "ac", demands=[("ad", 6), ("ba", 6)]), seed=seed)
    honest = world.controller.on_report

    def twisted(node, report, now):
        # The same lie for a while, so that plans get made on it.
        return honest(node, odd_report(report, Random(f"{seed} {now // 15}")) if node == "b" else report, now)

    world.controller.on_report = twisted
    for _ in range(30):
        world.run(5)
        world.controller.view(world.now)
        for state in world.broker.desired.values():
            assert codec.decode(Desired, codec.encode(state), MAX_STATE_BYTES) == state
    world.controller.on_report = honest
    settle(world, 3000)
