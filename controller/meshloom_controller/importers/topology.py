"""What the files say, before anything is dropped or assumed.

Links and signals are stored by column, because a table can have millions of rows.
"""

import math
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meshloom_controller.importers.media import UNTYPED
from meshloom_controller.importers.summary import Summary
from meshloom_controller.importers.texts import Texts
from meshloom_schemas.syntax.document import shown

Point = tuple[float, float]


@dataclass(slots=True)
class Site:
    """A node as the files describe it. None means that they do not say."""

    id: str
    label: str | None = None
    degrees: Point | None = None
    """Latitude and longitude."""
    metres: Point | None = None
    radios: int | None = None
    gateway: bool | None = None
    online: bool | None = None
    next_hop: str | None = None
    """The node or address to which it sends traffic for the Internet."""
    curated: bool = False
    """It comes from a table or graph that a person keeps, so it stays even without links."""
    second_hand: bool = False
    """Only its neighbours' files mention it."""

    def update(self, later: "Site") -> None:
        """Take over what a later file says of the same node."""
        if later.degrees or later.metres:
            self.degrees, self.metres = later.degrees, later.metres
        for name in ("label", "radios", "gateway", "online", "next_hop"):
            if getattr(later, name) is not None:
                setattr(self, name, getattr(later, name))
        self.curated |= later.curated
        self.second_hand &= later.second_hand

    def __str__(self) -> str:
        has_label = self.label and not self.id.casefold().startswith(self.label.casefold())
        return f"{shown(self.id)} ({shown(self.label)})" if has_label else shown(self.id)


class Edges:
    """Every link that is listed, usable or not."""

    def __init__(self) -> None:
        self.source, self.target, self.type = Texts(), Texts(), Texts()
        self.quality = array("d")
        """The share of transmissions that succeed."""
        self.mbps = array("d")
        """NaN where no capacity is given."""
        self.both_ways = bytearray()
        """The figures hold for the reverse too. Otherwise they do only if the reverse is not listed."""
        self.from_receiver = bytearray()
        """The target reported this rate. It counts only if the source reported none."""
        self.curated = bytearray()
        """It comes from a table or graph that a person keeps, so it stays however long it is."""

    def __len__(self) -> int:
        return len(self.source)

    def add(
        self,
        source: str,
        target: str,
        type: str = UNTYPED,
        quality: float = 1.0,
        mbps: float | None = None,
        *,
        both_ways: bool = False,
        from_receiver: bool = False,
    ) -> None:
        self.source.append(source)
        self.target.append(target)
        self.type.append(type)
        self.quality.append(quality)
        self.mbps.append(math.nan if mbps is None else mbps)
        self.both_ways.append(both_ways)
        self.from_receiver.append(from_receiver)
        self.curated.append(False)

    def add_curated(
        self,
        rows: NDArray[np.bool_],
        texts: tuple[Texts, Texts, Texts],
        qualities: NDArray[np.float64],
        rates: NDArray[np.float64],
        both_ways: NDArray[np.bool_],
    ) -> None:
        """Add the chosen rows of a table. `texts` holds its sources, targets and types."""
        for own, added in zip((self.source, self.target, self.type), texts, strict=True):
            own.extend_from(added, rows)
        self.quality.frombytes(qualities[rows].tobytes())
        self.mbps.frombytes(rates[rows].tobytes())
        self.both_ways += both_ways[rows].tobytes()
        self.from_receiver += bytes(int(rows.sum()))
        self.curated += rows[rows].tobytes()


class Signals:
    """The levels at which targets hear sources."""

    def __init__(self) -> None:
        self.source, self.target, self.dbm = Texts(), Texts(), array("d")

    def add(self, source: str, target: str, dbm: float | None) -> None:
        if dbm is not None:
            self.source.append(source)
            self.target.append(target)
            self.dbm.append(dbm)


Where = Callable[[int], str]
"""Gives the file and line of a table's row."""


class DemandTable(NamedTuple):
    ids: list[str]
    """Empty for a demand with no name."""
    sources: Texts
    targets: Texts
    rates: list[float]
    priorities: list[int]
    where: Where


class References(NamedTuple):
    """The two ends of each row of a table. An unknown name among them is a mistake, not stale data."""

    sources: Texts
    targets: Texts
    where: Where


@dataclass(slots=True)
class Topology:
    sites: dict[str, Site] = field(default_factory=dict)
    edges: Edges = field(default_factory=Edges)
    signals: Signals = field(default_factory=Signals)
    demands: list[DemandTable] = field(default_factory=list)
    references: list[References] = field(default_factory=list)
    owners: dict[str, set[str]] = field(default_factory=dict)
    """For each interface address, the nodes that claim it. Links in one file may use another's addresses."""
    described: list[str] = field(default_factory=list)
    """The nodes that each file says something of, other than as a neighbour, in the order of reading."""
    summary: Summary = field(default_factory=Summary)

    def add(self, site: Site) -> None:
        known = self.sites.setdefault(site.id, site)
        if known is not site:
            known.update(site)
        if not site.second_hand:
            self.described.append(site.id)

    def add_address(self, address: object, node: str) -> None:
        if isinstance(address, str) and address and address != node:
            self.owners.setdefault(address, set()).add(node)
