"""Number the nodes, and find the node that each name or address in the files stands for."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, count, filterfalse, repeat

import numpy as np

from meshloom_controller.importers.building.pairs import Indices
from meshloom_controller.importers.building.similar_ids import note_similar_ids
from meshloom_controller.importers.summary import listed
from meshloom_controller.importers.texts import Texts
from meshloom_controller.importers.topology import Site, Topology
from meshloom_schemas.complaints import node_hint
from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown

_MOST_HINT_CANDIDATES = 20_000


class Nodes:
    """Every node that the files mention, whether or not the scenario will keep it."""

    def __init__(self, topology: Topology) -> None:
        self._summary = topology.summary
        only_links = not topology.sites
        if only_links:
            names = _in_order_of_mention(topology.edges.source, topology.edges.target)
            curated = bool(topology.references)
            topology.sites = {name: Site(name, curated=curated) for name in dict.fromkeys(names)}
        addresses = _merge_addresses(topology)
        self.sites = list(topology.sites.values())
        self._index = dict(zip(topology.sites, count()))
        self._index |= {address: self._index[owner] for address, owner in addresses.items()}
        for sources, targets, where in topology.references:
            if unknown := self._unknown(chain(sources.distinct, targets.distinct)):
                ends = chain.from_iterable(zip(sources, targets, strict=True))
                position, name = next(each for each in enumerate(ends) if each[1] in unknown)
                raise self._refusal(where(position // 2), name)
        note_similar_ids(topology, check_typos=only_links)

    def __len__(self) -> int:
        return len(self.sites)

    def indices(self, names: Texts | Sequence[str]) -> Indices:
        """Return -1 for an unknown name."""
        if isinstance(names, Texts):
            return names.by_row(self.indices(names.distinct))
        return np.fromiter(map(self._index.get, names, repeat(-1)), np.int64, len(names))

    def describe(self, indices: Iterable[int]) -> Iterator[str]:
        return (str(self.sites[index]) for index in indices)

    def describe_pair(self, source: int, target: int) -> str:
        return f"{self.sites[source]} to {self.sites[target]}"

    def named_by_option(self, option: str, names: Sequence[str]) -> Indices:
        for name in sorted(self._unknown(names)):
            raise self._refusal(option, name)
        return self.indices(names)

    def _unknown(self, names: Iterable[str]) -> set[str]:
        """People know nodes by their labels, so a label that only one node has may stand for its id."""
        if not (unknown := set(filterfalse(self._index.__contains__, names))):
            return unknown
        owners: dict[str, list[int]] = {}
        for index, site in enumerate(self.sites):
            if site.label is not None and site.label in unknown:
                owners.setdefault(site.label, []).append(index)
        if labels := {label: found[0] for label, found in owners.items() if len(found) == 1}:
            self._summary.add("Assumed", "that these names are the labels of nodes", map(shown, labels))
        self._index |= labels
        return unknown - labels.keys()

    def _refusal(self, where: str, name: str) -> InputError:
        if sharing := [site.id for site in self.sites if site.label == name]:
            return InputError(f"{where}: {shown(name)} is the label of {listed(sharing)}; give the id")
        known = [site.id for site in self.sites[:_MOST_HINT_CANDIDATES]]
        return InputError(f"{where}: unknown node {shown(name)}{node_hint(name, known)}")


def _in_order_of_mention(sources: Texts, targets: Texts) -> Iterator[str]:
    order = np.argsort(np.r_[2 * sources.first_rows(), 2 * targets.first_rows() + 1], kind="stable")
    return map([*sources.distinct, *targets.distinct].__getitem__, order.tolist())


def _merge_addresses(topology: Topology) -> dict[str, str]:
    """Fold each node that is named by another's address into that one. Return each address's owner."""
    sites, claims = topology.sites, topology.owners
    owners = {address: min(nodes) for address, nodes in claims.items() if len(nodes) == 1}
    owners = {address: owner for address, owner in owners.items() if owner not in claims and owner in sites}
    for address, owner in owners.items():
        if duplicate := sites.pop(address, None):
            # What a node says of itself counts for more than its neighbours' view, and a table for most.
            base, later = (sites[owner], duplicate) if duplicate.curated else (duplicate, sites[owner])
            base.update(later)
            base.id, sites[owner] = owner, base
    shared = [address for address, nodes in claims.items() if len(nodes) > 1 and address in sites]
    notes = (
        f"{shown(each)} is an address of {listed(sorted(claims[each]))}, so it stays a node of its own"
        for each in shared
    )
    topology.summary.note_each(notes, len(shared), "shared addresses")
    return owners
