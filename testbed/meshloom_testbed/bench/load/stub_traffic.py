"""The traffic that stub agents count. Each demand sends a little under its rate, and nothing is lost."""

import math
import random
from collections import defaultdict
from typing import Any

from meshloom_schemas.scenario import Scenario
from meshloom_schemas.wire import Arrival, Traffic

Pair = tuple[str, str]


class StubTraffic:
    def __init__(self, scenario: Scenario, rng: random.Random, is_sent: bool) -> None:
        """Without `is_sent`, demands are only declared."""
        self._rng, self._is_sent = rng, is_sent
        self._declared: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for demand in scenario.demands:
            self._declared[demand.source][demand.target] += demand.mbps
        self._names: dict[int, str] = {}
        self._limits: dict[str, dict[str | None, float]] = defaultdict(dict)
        self._arriving: dict[str, dict[str, float]] = defaultdict(dict)
        self._shares: dict[Pair, dict[Pair, float]] = defaultdict(dict)
        """For each pair of ports, the share that it carries of each pair of nodes' traffic."""
        self._ports_used: dict[str, list[tuple[Pair, Pair]]] = defaultdict(list)

    def on_directory(self, directory: dict[str, Any]) -> None:
        self._names = {member["number"]: member["node"] for member in directory["members"]}

    def on_limits(self, source: str, limits: dict[str, Any]) -> None:
        rows = limits["destinations"]
        self._limits[source] = {self._names.get(row["destination"]): row["mbps"] for row in rows}

    def on_tables(self, source: str, tables: dict[str, Any]) -> None:
        for ports, pair in self._ports_used.pop(source, ()):
            self._shares[ports].pop(pair, None)
        for flow in tables["flows"]:
            pair = source, self._names.get(flow["destination"], "")
            whole = sum(path["weight"] for path in flow["paths"])
            for path in flow["paths"]:
                for ports in ((hop["via"], hop["to"]) for hop in path["hops"]):
                    self._shares[ports][pair] = self._shares[ports].get(pair, 0) + path["weight"] / whole
                    self._ports_used[source].append((ports, pair))

    def send(self, source: str) -> tuple[Traffic, ...]:
        """Draw the rates of one report interval."""
        rows = []
        for target, declared in self._declared[source].items():
            if not self._is_sent:
                rows.append(Traffic(target, declared))
                continue
            offered = round(declared * self._rng.uniform(0.8, 1.0), 3)
            sent = self._arriving[target][source] = min(offered, self._limits[source].get(target, math.inf))
            rows.append(Traffic(target, declared, offered, sent, backlogged=sent < offered))
        return tuple(rows)

    def arrivals(self, target: str) -> tuple[Arrival, ...] | None:
        return tuple(Arrival(*each) for each in self._arriving[target].items()) if self._is_sent else None

    def load(self, via: str, to: str) -> float:
        """Return the Mbit/s from one port to another."""
        shares = self._shares.get((via, to), {}).items()
        return sum(share * self._arriving[target].get(source, 0) for (source, target), share in shares)
