"""Write a scenario as JSON with one row on each line, for editing by hand.

It is all ASCII, so no shell's redirection can garble it. Rows are formatted directly, because `json.dumps`
and the scenario's model take a minute over millions of them.
"""

import json
from itertools import islice, repeat
from json.encoder import encode_basestring_ascii as quoted
from typing import Any

import numpy as np

from meshloom_controller.importers.building.demands import Demands
from meshloom_controller.importers.building.pairs import Mask, Pairs, Values
from meshloom_controller.importers.topology import Site

_BLOCK_ROWS = 1000
_NEXT_ROW = ",\n    "


class ScenarioWriter:
    def __init__(self, sites: list[Site], rules: dict[str, Any]) -> None:
        self._sites = sites
        self._ids = np.array([quoted(site.id) for site in sites], object)
        self._pieces = ["{\n", ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in rules.items())]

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

        self._add("nodes", [_NEXT_ROW.join(map(row, np.flatnonzero(kept).tolist()))])

    def add_links(self, wireless: Pairs, cables: Pairs) -> None:
        self._add("links", self._rows(wireless, "mbps") + self._rows(cables, "mbps", ', "wired": true'))

    def add_signals(self, signals: Pairs) -> None:
        if len(signals):
            self._add("signals", self._rows(signals, "dbm"))

    def add_demands(self, demands: Demands) -> None:
        names = [f'"id": {quoted(name)}, ' for name in demands.ids]
        priorities = [f', "priority": {each}' if each else "" for each in demands.priorities]
        self._add("demands", self._rows(demands.ends, "mbps", priorities, names))

    def text(self) -> str:
        return "".join([*self._pieces, "\n}"])

    def _rows(
        self, pairs: Pairs, key: str, after: str | list[str] = "", before: str | list[str] = ""
    ) -> list[str]:
        """Return the rows' text in blocks, so that millions of rows are never all in memory one by one."""
        # Each distinct value is formatted once. Twelve digits drop the noise of converting units.
        values, codes = np.unique(pairs.value, return_inverse=True)
        figures = np.array([f', "{key}": {value:.12g}' for value in values.tolist()], object)
        ends = (
            '"source": ',
            self._ids[pairs.source].tolist(),
            ', "target": ',
            self._ids[pairs.target].tolist(),
        )
        columns = ("{", before, *ends, figures[codes].tolist(), after, "}")
        rows = map(
            "".join, zip(*(repeat(each) if isinstance(each, str) else each for each in columns), strict=False)
        )
        return list(iter(lambda: _NEXT_ROW.join(islice(rows, _BLOCK_ROWS)), ""))

    def _add(self, key: str, blocks: list[str]) -> None:
        rows = [piece for block in blocks if block for piece in (_NEXT_ROW, block)][1:]
        self._pieces += [f',\n  "{key}": [', *(["\n    ", *rows, "\n  "] if rows else []), "]"]
