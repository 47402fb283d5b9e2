"""Write a scenario as JSON with one row on each line, for editing by hand.

It is all ASCII, so no shell's redirection can garble it. Rows are formatted directly, because `json.dumps`
and the scenario's model take a minute over millions of them.
"""

import json
from collections.abc import Iterable, Iterator
from json.encoder import encode_basestring_ascii as quoted
from typing import Any

import numpy as np

from meshloom_controller.importers.building.demands import Demands
from meshloom_controller.importers.building.pairs import Mask, Pairs, Values
from meshloom_controller.importers.topology import Site


class ScenarioWriter:
    def __init__(self, sites: list[Site], rules: dict[str, Any]) -> None:
        self._sites = sites
        self._ids = [quoted(site.id) for site in sites]
        self._members = [f'  "{key}": {json.dumps(value)}' for key, value in rules.items()]

    def add_nodes(self, kept: Mask, positions: Values, gateways: Mask, default_radios: int) -> None:
        xs, ys, is_gateway = positions[:, 0].tolist(), positions[:, 1].tolist(), gateways.tolist()
        placed = (~np.isnan(positions[:, 0])).tolist()

        def row(index: int) -> str:
            site = self._sites[index]
            label = f', "label": {quoted(site.label)}' if site.label and site.label != site.id else ""
            position = f', "x": {xs[index]:.12g}, "y": {ys[index]:.12g}' if placed[index] else ""
            radios = default_radios if site.radios is None else site.radios
            gateway = ', "gateway": true' if is_gateway[index] else ""
            return f'{{"id": {self._ids[index]}{label}{position}, "radios": {radios}{gateway}}}'

        self._add("nodes", map(row, np.flatnonzero(kept).tolist()))

    def add_links(self, wireless: Pairs, cables: Pairs) -> None:
        self._add("links", [*self._rows(wireless, "mbps"), *self._rows(cables, "mbps", ', "wired": true')])

    def add_signals(self, signals: Pairs) -> None:
        if len(signals):
            self._add("signals", self._rows(signals, "dbm"))

    def add_demands(self, demands: Demands) -> None:
        rows = zip(demands.ids, self._rows(demands.ends, "mbps"), demands.priorities, strict=True)
        self._add(
            "demands",
            (
                f'{{"id": {quoted(name)}, {row[1:-1]}, "priority": {priority}}}'
                if priority
                else f'{{"id": {quoted(name)}, {row[1:]}'
                for name, row, priority in rows
            ),
        )

    def text(self) -> str:
        return "".join(["{\n", ",\n".join(self._members), "\n}"])

    def _rows(self, pairs: Pairs, key: str, more: str = "") -> Iterator[str]:
        # Each distinct value is formatted once. Twelve digits drop the noise of converting units.
        values, codes = np.unique(pairs.value, return_inverse=True)
        ids, endings = self._ids, [f', "{key}": {value:.12g}{more}}}' for value in values.tolist()]
        rows = zip(pairs.source.tolist(), pairs.target.tolist(), codes.tolist(), strict=True)
        return (f'{{"source": {ids[a]}, "target": {ids[b]}{endings[code]}' for a, b, code in rows)

    def _add(self, key: str, rows: Iterable[str]) -> None:
        body = ",\n    ".join(rows)
        self._members.append(f'  "{key}": [\n    {body}\n  ]' if body else f'  "{key}": []')
