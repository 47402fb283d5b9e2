"""What each node is told in each phase of a rollout."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from meshloom_controller.rollout.layout import Layout
from meshloom_controller.rollout.outbox import Order
from meshloom_controller.state.links import Ends, Links, ends_of
from meshloom_controller.state.view import Phase
from meshloom_schemas.wire import MAX_TREES, Hop, SourceRoute, Tables, Tree, Tuning


@dataclass(frozen=True, slots=True)
class Change:
    """The way from one layout to another."""

    old: Layout | None
    new: Layout
    draining: Sequence[Layout]
    """Other layouts that the nodes hold, newest first: their packets may be under way, or soon will be."""
    start: Mapping[str, tuple[Tuning, ...]]
    """Where the radios were read to be when the rollout began. A rollback returns them there."""
    moves: Mapping[str, tuple[Tuning, ...]]
    """The radios that are retuned, and where to."""
    moving: Collection[str]
    """Their MACs."""
    proven: Collection[Ends]
    """The pairs of nodes whose link worked when the rollout began."""
    uplinks: Mapping[str, Tuning] = field(default_factory=dict)
    """By MAC, the scanning radios that wait where they found an in-band node, until the switch."""

    def layouts(self) -> list[Layout]:
        """Return all layouts whose routes the nodes hold during the change, newest first."""
        return [self.new, *([self.old] if self.old else []), *self.draining]

    def order(self, node: str, phase: Phase, links: Links, retune_after_s: float) -> Order:
        moves = self.moves.get(node, ())
        timer = retune_after_s if moves else 0.0
        new = self.new.tables[node]
        held = (layout.tables.get(node) for layout in self.layouts())
        all_tables = [tables for tables in held if tables and tables.number == new.number]
        old = self.old.tables.get(node) if self.old else None
        if old and old.number != new.number:
            old = None
        if phase == "prepare":
            flows = old.flows if old else ()
            radios = tuple(self.uplinks.get(each.mac, each) for each in self.start[node])
            return Order(radios, staged=moves, tables=_merged(old or new, flows, all_tables))
        if phase == "switch":
            # Flows that avoid the moving radios leave them now, before the timer runs out.
            flows = _mix(old, new, lambda was, will: self._goes_early(node, was, will, links))
            tables = _merged(old if old and self.moving else new, flows, all_tables)
            return Order(self.new.radios[node], retune_after_s=timer, tables=tables)
        if phase == "restore":
            tables = _merged(old or new, old.flows if old else (), all_tables)
            return Order(self.start[node], retune_after_s=timer, tables=tables)
        return Order(self.new.radios[node], tables=_merged(new, new.flows, all_tables))

    def _goes_early(self, node: str, was: SourceRoute | None, will: SourceRoute | None, links: Links) -> bool:
        ready = self._is_intact(will, links, self.moving) if will else not self.moving
        # A flow that is cut off already has nothing to lose.
        return ready or self._is_cut_off(node, was, links)

    def _is_cut_off(self, source: str, flow: SourceRoute | None, links: Links) -> bool:
        """Say whether one of an old flow's paths is broken where no detour carries it on."""
        if flow is None or self.old is None:
            return False
        for path in flow.paths:
            senders = (self.old.tables[source].number, *(hop.node for hop in path.hops))
            for sender, hop in zip(senders, path.hops, strict=False):
                if not _works(hop, links):
                    tables = next(each for each in self.old.tables.values() if each.number == sender)
                    ways = (tree.next_hops().get(flow.destination) for tree in tables.trees[1:])
                    if not any(way and _works(way, links) for way in ways):
                        return True
                    break
        return False

    @staticmethod
    def _is_intact(flow: SourceRoute | None, links: Links, moving: Collection[str]) -> bool:
        """No flow means the fallback tree, which counts as intact."""
        hops = (hop for path in (flow.paths if flow else ()) for hop in path.hops)
        return all(_works(hop, links) and hop.via not in moving and hop.to not in moving for hop in hops)


def _works(hop: Hop, links: Links) -> bool:
    return links.works(ends_of(hop.via, hop.to))


def _mix(
    old: Tables | None, new: Tables, goes: Callable[[SourceRoute | None, SourceRoute | None], bool]
) -> tuple[SourceRoute, ...]:
    """For each destination take the new flow if it `goes` now, and otherwise keep the old one."""
    was = {flow.destination: flow for flow in (old.flows if old else ())}
    will = {flow.destination: flow for flow in new.flows}
    chosen = (
        will.get(each) if goes(was.get(each), will.get(each)) else was.get(each)
        for each in sorted({*was, *will})
    )
    return tuple(flow for flow in chosen if flow)


def _merged(active: Tables, flows: tuple[SourceRoute, ...], all_tables: Sequence[Tables]) -> Tables:
    """Hold the relays and trees of all the layouts, so that packets of each find their way."""
    # Where layouts share a label, the active one names its detour, since all nodes hold that one's trees.
    # The newest comes last unless it is active: no packet is on its detours yet.
    by_rank = [active, *all_tables[1:], all_tables[0]]
    relays = {relay.label: relay for tables in reversed(by_rank) for relay in tables.relays}
    trees = _merged_trees(by_rank)
    return replace(
        active,
        flows=flows,
        relays=tuple(relay for _, relay in sorted(relays.items())),
        trees=trees[:MAX_TREES],
        more_trees=trees[MAX_TREES:],
    )


def _merged_trees(by_rank: Sequence[Tables]) -> tuple[Tree, ...]:
    """List shortest paths before detour trees, since an agent of the first release sees only MAX_TREES."""
    trees: dict[int, Tree] = {}
    for part in slice(1), slice(1, None):
        for tables in by_rank:
            trees.update((tree.label, tree) for tree in tables.trees[part] if tree.label not in trees)
    return tuple(trees.values())
