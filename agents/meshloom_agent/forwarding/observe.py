"""Reads what the kernel holds now. Nothing is cached, so restarts and drift need no special code."""

import json
import re
import socket
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from meshloom_agent.backends import BackendError
from meshloom_agent.forwarding import names
from meshloom_agent.shell import Shell

FAMILIES = (4, 6)

_DUMP = "route show table all\nrule show\nneigh show nud permanent\n"
_ROUTE_KINDS = {"2": "local", "6": "blackhole", "7": "unreachable", "8": "prohibit", "9": "throw"}
_OURS = re.compile(rf"\bproto {names.PROTOCOL}\b")
_BABEL = re.compile(rf"\bproto {names.BABEL_PROTOCOL}\b")
_TABLE = re.compile(r"\btable (\d+)")
_ADVERTISED_DEFAULT = re.compile(r"^default .*\bproto 9\b")


@dataclass(frozen=True, slots=True)
class Address:
    text: str
    is_global: bool
    is_usable: bool
    """False while duplicate detection runs, and after it has failed."""


@dataclass(frozen=True, slots=True)
class Link:
    mac: str
    is_up: bool
    mtu: int
    max_mtu: int
    is_tunnel: bool
    addresses: tuple[Address, ...]

    def find(self, address: str) -> Address | None:
        return next((own for own in self.addresses if packed(own.text) == packed(address)), None)


@dataclass(frozen=True, slots=True)
class Routing:
    """One address family. The routes, rules and neighbours are the agent's own entries."""

    routes: str
    """As `ip` printed them. With many nodes, text is far smaller than objects."""
    rules: frozenset[str]
    neighbours: frozenset[str]
    main_prefixes: frozenset[str]
    """The networks that the router reaches by itself, the default route apart."""
    babel_prefixes: frozenset[str]
    """The same for the routes that babeld has put there."""
    advertised_on: frozenset[str]
    """The interfaces on which router advertisements gave it a default route."""


def read_links(shell: Shell) -> dict[str, Link]:
    try:
        links = json.loads(shell.read(["ip", "-json", "-details", "address", "show"]))
    except ValueError:
        raise BackendError("ip prints no JSON: install the full iproute2 (ip-full on OpenWrt)") from None
    return {link["ifname"]: _link(link) for link in links if "ifname" in link}


def read_routing(shell: Shell, family: int) -> Routing:
    dump = shell.read(["ip", f"-{family}", "-Numeric", "-oneline", "-batch", "-"], stdin=_DUMP)
    routes, rules, neighbours, advertised_on = [], set(), set(), set()
    main_prefixes: set[str] = set()
    babel_prefixes: set[str] = set()
    for line in dump.splitlines():
        words = line.replace("[detached]", "").replace("[unresolved]", "").split()
        if "\tfrom " in line or "\tnot " in line:
            if _OURS.search(line):
                rules.add(" ".join(["pref", words[0].rstrip(":"), *words[1:]]))
        elif "PERMANENT" in words:
            if _OURS.search(line) and "lladdr" in words:
                neighbours.add(f"{words[0]} dev {after('dev', words)} lladdr {after('lladdr', words)}")
        elif table := _TABLE.search(line):
            if int(table[1]) in names.TABLES:
                routes.append(line)
        elif _ADVERTISED_DEFAULT.search(line):
            advertised_on.update(re.findall(r"\bdev (\S+)", line))
        elif words:
            (babel_prefixes if _BABEL.search(line) else main_prefixes).add(words[words[0].isdigit()])
    return Routing(
        "\n".join(routes),
        frozenset(rules),
        frozenset(neighbours),
        frozenset(main_prefixes - {"default"}),
        frozenset(babel_prefixes - {"default"}),
        frozenset(advertised_on),
    )


def read_ruleset(shell: Shell) -> str | None:
    try:
        return shell.read(["nft", "list", "table", *names.NFT_TABLE.split()])
    except BackendError as error:
        if "No such file or directory" in str(error):
            return None
        raise


def routes_in(routing: Routing, family: int) -> Iterator[str]:
    """Yield the routes, rewritten from the form that `ip route` prints to the form that it accepts."""
    for line in routing.routes.splitlines():
        words = line.split()
        if words[0].isdigit():
            words[0] = _ROUTE_KINDS.get(words[0], words[0])
        everything = "0.0.0.0/0" if family == 4 else "::/0"
        yield " ".join(everything if word == "default" else word for word in words)


def after(keyword: str, words: list[str], default: str = "") -> str:
    return words[words.index(keyword) + 1] if keyword in words[:-1] else default


def packed(address: str) -> bytes:
    """C libraries differ in how they shorten IPv6 addresses, so addresses are compared as bytes."""
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def _link(link: Mapping[str, Any]) -> Link:
    tunnel = link.get("linkinfo", {}).get("info_data", {})
    return Link(
        mac=link.get("address", ""),
        is_up="UP" in link["flags"],
        mtu=link["mtu"],
        max_mtu=link.get("max_mtu") or names.MAX_PORT_MTU,
        is_tunnel=link.get("linkinfo", {}).get("info_kind") == "vxlan"
        and tunnel.get("port", names.UDP_PORT) == names.UDP_PORT,
        addresses=tuple(
            Address(address["local"], address["scope"] == "global", not address.get("tentative"))
            for address in link.get("addr_info", ())
            if "local" in address
        ),
    )
