"""Demands from tables, and from each node to its nearest gateway."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from meshloom_controller.importers.building.nodes import Nodes
from meshloom_controller.importers.building.pairs import Mask, Pairs
from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.topology import DemandTable
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_ID_LENGTH
from meshloom_schemas.syntax.document import shown


@dataclass(slots=True)
class Demands:
    ends: Pairs = field(
        default_factory=lambda: Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    )
    """Each demand's source and target, with its rate as the value."""
    ids: list[str] = field(default_factory=list)
    """Empty until `name_the_rest` for a demand that no table names."""
    priorities: list[int] = field(default_factory=list)

    def add_tables(self, tables: list[DemandTable], nodes: Nodes, kept: Mask, summary: Summary) -> None:
        _refuse_repeats(tables)
        for table in tables:
            ends = Pairs(nodes.indices(table.sources), nodes.indices(table.targets), np.array(table.rates))
            for row in np.flatnonzero(ends.source == ends.target)[:1]:
                raise InputError(
                    f"{table.where(row)}: source and target are both {shown(table.sources[row])}"
                )
            inside = kept[ends.source] & kept[ends.target]
            outside = map(table.where, np.flatnonzero(~inside).tolist())
            summary.dropped(len(ends) - int(inside.sum()), "demand", "outside the largest island", outside)
            self.ends += ends[inside]
            self.ids += compress(table.ids, inside.tolist())
            self.priorities += compress(table.priorities, inside.tolist())

    def add_to_gateways(self, mesh: Pairs, gateways: Mask, mbps: float) -> None:
        _, nearest = mesh.nearest(len(gateways), gateways)
        sources = np.flatnonzero((nearest >= 0) & ~gateways)
        self.ends += Pairs(sources, nearest[sources], np.full(len(sources), mbps))
        self.ids += [""] * len(sources)
        self.priorities += [0] * len(sources)

    def name_the_rest(self, nodes: Nodes) -> None:
        if "" not in self.ids:
            return
        taken, names = set(self.ids), [site.id for site in nodes.sites]
        for row, (source, target) in enumerate(
            zip(self.ends.source.tolist(), self.ends.target.tolist(), strict=True)
        ):
            if not self.ids[row]:
                name = stem = f"{names[source]} to {names[target]}"[: MAX_ID_LENGTH - 10]
                number = row
                while name in taken:
                    number += 1
                    name = f"{stem} #{number}"
                taken.add(name)
                self.ids[row] = name

    def note_implausible(self, mesh: Pairs, nodes: int, summary: Summary) -> None:
        """A demand far above all that its ends' links carry together probably has another unit."""
        capacity = np.bincount(np.r_[mesh.source, mesh.target], np.r_[mesh.value, mesh.value], nodes)
        most = np.minimum(capacity[self.ends.source], capacity[self.ends.target])
        if len(rows := np.flatnonzero((most > 0) & (self.ends.value > 5 * most))):
            examples = (f"{shown(self.ids[row])} at {self.ends.value[row]:,.10g} Mbit/s" for row in rows)
            demands = f"{counted(len(rows), 'demand')} far above what the links at either end carry"
            summary.add("Note", f"check the unit of {demands}", examples)


def _refuse_repeats(tables: list[DemandTable]) -> None:
    names = [name for table in tables for name in table.ids if name]
    if len(set(names)) == len(names):
        return
    first: dict[str, tuple[int, int]] = {}
    for number, table in enumerate(tables):
        for row, name in enumerate(table.ids):
            if name and (earlier := first.setdefault(name, (number, row))) != (number, row):
                at = tables[earlier[0]].where(earlier[1])
                raise InputError(f"{table.where(row)}: repeated demand {shown(name)}, first at {at}")
