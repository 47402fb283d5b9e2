"""Four routers with real forwarders. A host stands behind the first, and one behind the last.

          2
left - 1     4 - right
          3
"""

from dataclasses import replace
from itertools import pairwise

from meshloom_agent.forwarding.kernel import KernelForwarder
from meshloom_agent.shell import Shell
from meshloom_schemas.wire import Directory, Hop, Member, Path, Relay, SourceRoute, Tables, Tree
from tests.support.routers import Namespace, connect
from tests.support.waiting import eventually

NETWORK = "fd6d:6c6f:6f6d::/48"
NEIGHBOURS = {1: (2, 3), 2: (1, 4), 3: (1, 4), 4: (2, 3)}
UPPER, LOWER = (1, 2, 4), (1, 3, 4)
LAN_PREFIXES = {1: ("192.168.1.0/24", "fd00:1::/64"), 4: ("192.168.4.0/24", "fd00:4::/64")}
DIRECTORY = Directory(
    1,
    1,
    NETWORK,
    tuple(
        Member(
            number,
            f"n{number}",
            (f"10.0.0.{number}/32", f"fd00::{number}/128", *LAN_PREFIXES.get(number, ())),
        )
        for number in NEIGHBOURS
    ),
)


def mac(node, towards):
    return f"02:00:00:00:{node:02x}:{towards:02x}"


def hop(node, towards):
    return Hop(mac(node, towards), mac(towards, node), towards)


def path(nodes, weight=1):
    return Path(int("".join(map(str, nodes))), weight, tuple(hop(*pair) for pair in pairwise(nodes)))


def tree(node, through):
    """Lead to the far corner through router `through`, or through router 1 from the sides."""
    near = NEIGHBOURS[node]
    far = near.index(through) if through in near else 0
    choices = [0xFF if to in (0, node) else near.index(to) if to in near else far for to in range(5)]
    return Tree(through, tuple(hop(node, other) for other in near), bytes(choices).hex())


def tables_for(node, weights=None, relayed=(UPPER, LOWER), trees=(2,), **fields):
    """`weights` maps the paths from 1 to 4 to their weights. The first of `trees` is active."""
    paths = tuple(path(nodes, weight) for nodes, weight in (weights or {}).items())
    return Tables(
        number=node,
        flows=(SourceRoute(4, paths),) if node == 1 and paths else (),
        relays=tuple(
            Relay(4, path(nodes).label, hop(*pair))
            for nodes in relayed
            for pair in pairwise(nodes)
            if pair[0] == node
        ),
        trees=tuple(tree(node, through) for through in trees),
        active_tree=trees[0] if trees else None,
        **fields,
    )


def with_prefixes(number, *prefixes, directory=DIRECTORY):
    members = [
        replace(member, prefixes=member.prefixes + prefixes) if member.number == number else member
        for member in directory.members
    ]
    return replace(directory, members=tuple(members))


def large_directory(nodes):
    others = [
        Member(number, f"n{number}", (f"10.{number // 250 + 1}.{number % 250}.0/24", f"fd01:{number:x}::/48"))
        for number in range(5, nodes + 1)
    ]
    return replace(DIRECTORY, members=(*DIRECTORY.members, *others))


def _is_ready(link):
    """The kernel notes a carrier up to a second late, and only then sets IPv6 up."""
    return " UP " in link and "fe80::" in link


class Diamond:
    def __init__(self, folder, mode):
        self.folder, self.mode = folder, mode
        self.routers = {number: Namespace() for number in NEIGHBOURS}
        self.left, self.right = Namespace(), Namespace()
        for number, router in self.routers.items():
            router.ip(f"address add 10.0.0.{number}/32 dev lo", f"address add fd00::{number}/128 dev lo")
            router.sysctl("ipv4/conf/all/rp_filter", 1)
            for other in NEIGHBOURS[number]:
                if other > number:
                    far_end = self.routers[other], f"to{number}", mac(other, number)
                    connect(router, f"to{other}", mac(number, other), *far_end)
        for number, host in ((1, self.left), (4, self.right)):
            self._add_host(number, host)
        for space in self.spaces():
            eventually(
                lambda space=space: all(map(_is_ready, space.run("ip -brief address").splitlines()[1:]))
            )
        self.forwarders = {}
        self.restart()

    def spaces(self):
        return [*self.routers.values(), self.left, self.right]

    def close(self):
        for space in self.spaces():
            space.close()

    def restart(self, shell=None, mtu=1500, **options):
        for number, near in NEIGHBOURS.items():
            ports = [f"to{other}" for other in near]
            self.forwarders[number] = KernelForwarder(
                shell or Shell(), ports, self.folder / str(number), mtu, **options
            )

    def apply(self, weights=None, directory=DIRECTORY, nodes=tuple(NEIGHBOURS), **fields):
        for number in nodes:
            tables = tables_for(number, weights, **{"mode": self.mode, **fields})
            interfaces = {mac(number, other): f"to{other}" for other in NEIGHBOURS[number]}
            self.routers[number].call(self.forwarders[number].apply, tables, directory, interfaces)

    def offered(self, number):
        return self.routers[number].call(self.forwarders[number].offered_bytes)

    def _add_host(self, number, host):
        router = self.routers[number]
        for space in (router, host):
            space.sysctl("ipv6/conf/default/accept_dad", 0)
        connect(router, "lan", mac(number, 0), host, "lan", mac(0, number))
        for space, last in ((router, 1), (host, 2)):
            space.ip(
                f"address add 192.168.{number}.{last}/24 dev lan",
                f"address add fd00:{number}::{last}/64 dev lan",
            )
        host.ip(f"route add default via 192.168.{number}.1", f"route add default via fd00:{number}::1")
