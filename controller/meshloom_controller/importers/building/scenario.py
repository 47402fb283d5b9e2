"""Make a scenario from a topology, and note in its summary all that is dropped or assumed."""

from typing import Any

import numpy as np

from meshloom_controller.importers.building.demands import Demands
from meshloom_controller.importers.building.gateways import find_gateways, guess_gateways
from meshloom_controller.importers.building.links import Links
from meshloom_controller.importers.building.nodes import Nodes
from meshloom_controller.importers.building.output import ScenarioWriter
from meshloom_controller.importers.building.pairs import Indices, Mask, Pairs
from meshloom_controller.importers.building.positions import Positions
from meshloom_controller.importers.building.signals import choose_signals
from meshloom_controller.importers.options import DEFAULT_RADIOS, Options, choose_channels
from meshloom_controller.importers.summary import Summary, listed
from meshloom_controller.importers.topology import Topology
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_FILE_BYTES
from meshloom_schemas.scenario import LIVE_RULES


def build_scenario(topology: Topology, options: Options, origin: str) -> str:
    """Return the scenario as JSON."""
    summary = topology.summary
    if not topology.edges:
        cause = "no links found; give the files of nodes, links and demands in one command"
        raise InputError(f"{origin}: {cause}\n{summary.text()}")
    nodes = Nodes(topology)
    named_gateways = nodes.named_by_option("--gateway", options.gateways)
    positions = Positions(nodes.sites, summary)
    links = Links(topology, nodes, positions.metres, options)
    mesh = links.wireless + links.cables
    if not len(mesh):
        raise _no_usable_link(topology, links, origin)
    islands = mesh.islands(len(nodes))
    kept = _choose_nodes(topology, nodes, mesh, islands, options.largest_island)
    mesh = mesh[kept[mesh.source]]
    positions.note_implausible(kept | links.on_air)
    gateways = find_gateways(nodes, links, kept, islands, named_gateways, summary)
    demands = Demands()
    demands.add_tables(topology.demands, nodes, kept, summary)
    if options.demand_mbps:
        gateways = guess_gateways(nodes, mesh, islands, gateways, summary)
        demands.add_to_gateways(mesh, gateways, options.demand_mbps)
    demands.name_the_rest(nodes)
    demands.note_implausible(mesh, len(nodes), summary)
    signals = choose_signals(topology, nodes, kept)
    _note_gaps(nodes, kept, positions.placed, options, summary)

    writer = ScenarioWriter(nodes.sites, _rules(options, summary))
    writer.add_nodes(kept, positions.metres, gateways, options.radios or DEFAULT_RADIOS)
    writer.add_links(
        *(each[kept[each.source]].without_equal_reverses() for each in (links.wireless, links.cables))
    )
    writer.add_signals(signals)
    writer.add_demands(demands)
    text = writer.text()

    _note_islands(nodes, kept, islands, summary)
    if not len(links.wireless):
        summary.add("Note", "every link is a cable, so there are no channels to plan (--wireless)")
    if not demands.ids:
        summary.add("Note", "no demands yet: --demand MBPS adds one from each node to its nearest gateway")
    if len(text) >= MAX_FILE_BYTES:
        limit = f"the {MAX_FILE_BYTES >> 20} MiB that `meshloom plan` reads"
        summary.add("Note", f"the scenario has {len(text) >> 20} MiB, which is over {limit}")
    counts = {"node": kept.sum(), "link": len(mesh.first_of_each_link()), "gateway": gateways.sum()}
    counts |= {"demand": len(demands.ids)} | ({"signal level": len(signals)} if len(signals) else {})
    summary.add("Made", ", ".join(counted(int(count), noun) for noun, count in counts.items()))
    return text


def _no_usable_link(topology: Topology, links: Links, origin: str) -> InputError:
    cause = "no link is usable"
    if len(links.left_out) and not links.on_air.any():
        types = listed(sorted(topology.edges.type.distinct))
        cause = f"no wireless link works; the link types are {types}: choose with --wireless"
    return InputError(f"{origin}: {cause}\n{topology.summary.text('Dropped')}")


def _choose_nodes(
    topology: Topology, nodes: Nodes, mesh: Pairs, islands: Indices, largest_only: bool
) -> Mask:
    kept = np.array([site.curated for site in nodes.sites])
    kept[mesh.source] = kept[mesh.target] = True
    for table in topology.demands:
        kept[nodes.indices(table.sources)] = kept[nodes.indices(table.targets)] = True
    offline = np.array([site.online is False for site in nodes.sites])
    dropped = {"marked offline": ~kept & offline, "with no link left": ~kept & ~offline}
    if largest_only:
        dropped["outside the largest island"] = kept & (islands != np.bincount(islands).argmax())
        kept &= ~dropped["outside the largest island"]
    for reason, which in dropped.items():
        topology.summary.dropped(int(which.sum()), "node", reason, nodes.describe(np.flatnonzero(which)))
    return kept


def _rules(options: Options, summary: Summary) -> dict[str, Any]:
    channels = choose_channels(options, summary)
    rules = ", ".join(f"{rule} {str(value).lower()}" for rule, value in LIVE_RULES.items())
    summary.add("Assumed", f"a live controller's rules: {rules}")
    return {
        "version": 1,
        **LIVE_RULES,
        "channels": channels,
        "interference": {"hops": 1} | ({} if options.range_m is None else {"range_m": options.range_m}),
    }


def _note_gaps(nodes: Nodes, kept: Mask, placed: Mask, options: Options, summary: Summary) -> None:
    """Say what the files leave open about the nodes that are kept."""
    uncounted = int((kept & np.array([site.radios is None for site in nodes.sites])).sum())
    if options.radios is None and uncounted:
        summary.add("Assumed", f"{DEFAULT_RADIOS} radios on each of {counted(uncounted, 'node')} (--radios)")
    if (kept & placed).any() and len(unplaced := np.flatnonzero(kept & ~placed)):
        summary.add("Note", f"no position for {counted(len(unplaced), 'node')}", nodes.describe(unplaced))
    if len(others := np.flatnonzero(kept & np.array([site.second_hand for site in nodes.sites]))):
        cause = (
            f"only neighbours report {counted(len(others), 'node')}, whose other links need their own files"
        )
        summary.add("Note", cause, nodes.describe(others))


def _note_islands(nodes: Nodes, kept: Mask, islands: Indices, summary: Summary) -> None:
    sizes = np.bincount(islands[kept], minlength=len(nodes))
    if (count := np.count_nonzero(sizes)) > 1:
        summary.add("Note", f"{count:,} islands; the largest has {sizes.max():,} nodes (--largest-island)")
    if len(lone := np.flatnonzero(kept & (sizes[islands] == 1))):
        summary.add("Note", f"no link reaches {counted(len(lone), 'node')}", nodes.describe(lone))
