"""Choose the links that a plan can use, and give each a capacity."""

from collections.abc import Iterator

import numpy as np

from meshloom_controller.importers.building.link_types import choose_types
from meshloom_controller.importers.building.nodes import Nodes
from meshloom_controller.importers.building.pairs import Indices, Mask, Pairs, Values, is_first
from meshloom_controller.importers.media import UNTYPED
from meshloom_controller.importers.options import DEFAULT_MBPS, Options
from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.syntax.document import shown

_CABLE_MBPS = 100.0
_PLAUSIBLE_RADIO_MBPS = (0.1, 2000.0)
_MOST_TYPES_NAMED = 10


class Links:
    """Sorts the listed links into `wireless`, `cables` and `left_out`, and notes each one that it drops."""

    def __init__(self, topology: Topology, nodes: Nodes, positions: Values, options: Options) -> None:
        self._edges, self._summary, self._nodes = topology.edges, topology.summary, nodes
        edges = topology.edges
        self.listed = Pairs(nodes.indices(edges.source), nodes.indices(edges.target), np.array(edges.mbps))
        self._quality = np.array(edges.quality)
        self._counted: Mask = ~np.array(edges.from_receiver, np.bool_)
        """A receiver's reading repeats a link that is listed anyway, so the summary does not count it."""
        self._types = edges.type.distinct
        self._type_codes: Indices = edges.type.by_row(np.arange(len(self._types)))

        present = self._between_working_nodes()
        wireless_types, wired_types = choose_types(set(self._types), options, self._summary)
        by_air, by_cable = present & self._has_type(wireless_types), present & self._has_type(wired_types)
        other = present & ~by_air & ~by_cable
        self._note_other_types(other)
        untyped = by_air & self._has_type({UNTYPED})
        if untyped.any():
            explained = self.listed.shares_ends_with(self.listed[other | by_cable])
            by_air = self._drop(by_air, untyped & explained, "with no type that a typed link repeats")
            no_radio = np.array([site.radios == 0 for site in nodes.sites])
            not_by_air = by_air & untyped & (no_radio[self.listed.source] | no_radio[self.listed.target])
            by_air = self._drop(by_air, not_by_air, "with no type to a node without radios")
            other |= not_by_air
        self.on_air = np.zeros(len(nodes), np.bool_)
        """The nodes with a radio link, even one that is dropped as too long."""
        self.on_air[self.listed.source[by_air]] = self.on_air[self.listed.target[by_air]] = True
        by_air = self._within_reach(by_air, positions, options.longest_m)
        self._check_rates(by_air)
        radio = self._capacities(by_air, options.mbps or DEFAULT_MBPS, "link", " (--mbps)")
        self.cables = self._capacities(by_cable, _CABLE_MBPS, "cable", "")
        beside = radio.shares_ends_with(self.cables)
        self._note_dropped_pairs(radio[beside], "wireless link", "beside a cable")
        self.wireless = radio[~beside]
        self.left_out = self.listed[other & (self._quality > 0)]
        """Working links of the types that were not chosen, such as tunnels."""

    def _between_working_nodes(self) -> Mask:
        source, target = self.listed.source, self.listed.target
        offline = np.array([site.online is False for site in self._nodes.sites])
        kept = self._drop(np.ones(len(source), np.bool_), (source < 0) | (target < 0), "to absent nodes")
        kept = self._drop(kept, offline[source] | offline[target], "to offline nodes")
        return self._drop(kept, source == target, "from a node to itself")

    def _has_type(self, names: set[str]) -> Mask:
        found: Mask = np.array([name in names for name in self._types])[self._type_codes]
        return found

    def _note_other_types(self, other: Mask) -> None:
        counts = np.bincount(self._type_codes[other & self._counted], minlength=len(self._types))
        names, order = self._types, np.argsort(-counts, kind="stable")
        for code in order[:_MOST_TYPES_NAMED]:
            reason = f"of type {shown(names[code])} (--wired or --wireless keeps a type)"
            self._summary.dropped(int(counts[code]), "link", reason)
        self._summary.dropped(int(counts[order[_MOST_TYPES_NAMED:]].sum()), "link", "of further types")

    def _within_reach(self, by_air: Mask, positions: Values, longest_m: float) -> Mask:
        metres = np.hypot(*(positions[self.listed.source] - positions[self.listed.target]).T)
        too_long, curated = by_air & (metres > longest_m), np.array(self._edges.curated, np.bool_)
        over = f"over more than {longest_m / 1000:g} km"
        if len(rows := np.flatnonzero(too_long & curated)):
            examples = self._described(rows, metres / 1000, "{:,.0f} km")
            self._summary.add("Note", f"kept {counted(len(rows), 'radio link')} {over}", examples)
        rows = np.flatnonzero(too_long & ~curated & self._counted)
        reason = f"by radio {over} (--longest-link)"
        self._summary.dropped(len(rows), "link", reason, self._described(rows, metres / 1000, "{:,.0f} km"))
        kept: Mask = by_air & ~(too_long & ~curated)
        return kept

    def _check_rates(self, by_air: Mask) -> None:
        rates, (low, high) = self.listed.value, _PLAUSIBLE_RADIO_MBPS
        rows = np.flatnonzero(rates > MAX_MBPS)
        reason = f"above {MAX_MBPS:,.0f} Mbit/s"
        self._summary.dropped(len(rows), "link rate", reason, self._described(rows, rates, "{:g} Mbit/s"))
        rates[rows] = np.nan
        slow = (rates > 0) & (rates < low) & np.array(self._edges.curated, np.bool_)
        for doubtful, bound in ((rates > high, f"above {high:,.0f}"), (slow, f"below {low:g}")):
            if len(rows := np.flatnonzero(by_air & doubtful)):
                examples = self._described(rows, rates, "{:,.10g} Mbit/s")
                links = f"{counted(len(rows), 'radio link')} {bound} Mbit/s"
                self._summary.add("Note", f"check the unit of {links}", examples)

    def _capacities(self, chosen: Mask, perfect_mbps: float, noun: str, option: str) -> Pairs:
        """Keep the best of parallel links, and no link that is dead in either direction."""
        unrated = np.isnan(self.listed.value)
        if count := int((chosen & unrated).sum()):
            links = f"{counted(count, noun)} with no capacity{option}"
            self._summary.add("Assumed", f"{perfect_mbps:g} Mbit/s times link quality on {links}")
        rates = np.where(unrated, np.round(perfect_mbps * self._quality, 2), self.listed.value)
        # A link whose figures apply in both directions is taken twice, the second time reversed.
        rows = np.repeat(np.arange(len(rates)), chosen * (1 + np.array(self._edges.both_ways, np.int64)))
        reverse = np.diff(rows, prepend=-1) == 0
        source, target = self.listed.source[rows], self.listed.target[rows]
        directions = Pairs(np.where(reverse, target, source), np.where(reverse, source, target), rates[rows])
        # A stated capacity counts before a receiver's reading, and that before an assumed one.
        best = directions.best(rank=(~unrated * (1 + self._counted))[rows])
        if len(best) < len(directions):
            own = self._counted[rows]
            parallel = rows[own][~reverse[own] & ~is_first(directions[own].directed_keys())]
            self._summary.dropped(len(parallel), noun, "in parallel with another", self._described(parallel))
        dead = best.shares_ends_with(best[best.value <= 0])
        self._note_dropped_pairs(best[dead], noun, "dead in one direction or both")
        return best[~dead]

    def _drop(self, kept: Mask, bad: Mask, reason: str) -> Mask:
        rows = np.flatnonzero(kept & bad & self._counted)
        self._summary.dropped(len(rows), "link", reason, self._described(rows))
        return kept & ~bad

    def _note_dropped_pairs(self, pairs: Pairs, noun: str, reason: str) -> None:
        pairs = pairs[pairs.first_of_each_link()]
        self._summary.dropped(
            len(pairs), noun, reason, map(self._nodes.describe_pair, pairs.source, pairs.target)
        )

    def _described(self, rows: Indices, figures: Values | None = None, template: str = "") -> Iterator[str]:
        for row in rows:
            source, target = self.listed.source[row], self.listed.target[row]
            if min(source, target) < 0:
                ends = f"{shown(self._edges.source[row])} to {shown(self._edges.target[row])}"
            else:
                ends = self._nodes.describe_pair(source, target)
            yield ends if figures is None else f"{ends} at {template.format(figures[row])}"
