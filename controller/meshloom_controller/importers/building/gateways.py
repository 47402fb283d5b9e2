"""Find the nodes at which traffic leaves the mesh.

Exports often mark only servers in a data centre. The links to those are tunnels and cables, which the
scenario does not keep, so the nodes at the mesh's end of them become its gateways.
"""

import numpy as np

from meshloom_controller.importers.building.links import Links
from meshloom_controller.importers.building.nodes import Nodes
from meshloom_controller.importers.building.pairs import Indices, Mask, Pairs, Values
from meshloom_controller.importers.summary import Summary
from meshloom_controller.text import counted


def find_gateways(
    nodes: Nodes, links: Links, kept: Mask, islands: Indices, named: Indices, summary: Summary
) -> Mask:
    """`named` holds the nodes that the user gave, in place of those that the files mark."""
    marked = np.zeros(len(nodes), np.bool_)
    marked[named] = True
    if not len(named):
        marked = np.array([bool(site.gateway) for site in nodes.sites])
        marked |= _send_to_unlisted_uplink(nodes, links, marked, summary)
    # A named gateway inside the mesh is taken as it is.
    servers = marked & ~kept if len(named) else marked
    hops, _ = links.left_out.nearest(len(nodes), servers)
    gateways = marked | np.isfinite(hops)
    if not len(named) and len(links.left_out):
        # An island may also reach its uplink over a dropped link to another island.
        hops, _ = (links.left_out + links.wireless + links.cables).nearest(len(nodes), gateways)
        gateways[
            _best_of_each(islands, kept & np.isfinite(hops) & ~_served(islands, gateways & kept), -hops)
        ] = True
    if count := int((gateways & kept & ~marked).sum()):
        taken = f"a gateway at {counted(count, 'node')} from which dropped links lead to one"
        summary.add("Assumed", f"{taken} (--gateway)")
    if len(outside := np.flatnonzero(servers & ~kept)) and len(named):
        summary.add("Note", "--gateway names nodes outside the mesh", nodes.describe(outside))
    result: Mask = gateways & kept
    return result


def guess_gateways(nodes: Nodes, mesh: Pairs, islands: Indices, gateways: Mask, summary: Summary) -> Mask:
    """Return `gateways` and the best-connected node of each island that has none."""
    links = mesh[mesh.first_of_each_link()]
    degree = np.bincount(np.r_[links.source, links.target], minlength=len(nodes)).astype(np.float64)
    # Among equals the lowest id wins, so that the order of a file's rows does not matter.
    by_id = sorted(range(len(nodes)), key=[site.id for site in nodes.sites].__getitem__)
    degree[by_id] += np.linspace(0.5, 0, len(nodes))
    guessed = _best_of_each(islands, (degree >= 1) & ~_served(islands, gateways), degree)
    if len(guessed):
        taken = f"a gateway at the best-connected node of {counted(len(guessed), 'island')} with none"
        summary.add("Assumed", f"{taken} (--gateway)", nodes.describe(guessed))
    result = gateways.copy()
    result[guessed] = True
    return result


def _send_to_unlisted_uplink(nodes: Nodes, links: Links, marked: Mask, summary: Summary) -> Mask:
    """Find the nodes whose next hop towards the Internet is a server to which no link is listed."""
    senders = [index for index, site in enumerate(nodes.sites) if site.next_hop not in (None, "-")]
    found = np.zeros(len(nodes), np.bool_)
    if not senders:
        return found
    next_hops = nodes.indices([nodes.sites[index].next_hop or "" for index in senders])
    hops = Pairs(np.array(senders), next_hops, np.zeros(len(senders)))
    unlisted = (next_hops < 0) | ~hops.shares_ends_with(links.listed)
    # Some communities leave their servers out altogether. Elsewhere an unknown next hop proves nothing.
    found[hops.source[unlisted & ((next_hops >= 0) & marked[next_hops] if marked.any() else True)]] = True
    if (found & ~marked).any():
        summary.add("Assumed", "that a node is a gateway if no listed link leads to its gateway_nexthop")
    return found


def _served(islands: Indices, gateways: Mask) -> Mask:
    return np.isin(islands, islands[gateways])


def _best_of_each(islands: Indices, candidates: Mask, score: Values) -> Indices:
    ranked = np.flatnonzero(candidates)[np.argsort(-score[candidates], kind="stable")]
    return ranked[np.unique(islands[ranked], return_index=True)[1]]
