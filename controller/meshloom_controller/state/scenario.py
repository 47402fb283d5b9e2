"""From the mesh as it is known to the scenario that the planner is given."""

from collections.abc import Collection, Iterable
from functools import lru_cache

from meshloom_controller.state.links import Link, Medium
from meshloom_controller.state.mesh import Mesh
from meshloom_controller.state.options import RadioOptions, open_channels, reach_of
from meshloom_controller.state.records import Intent, Wiring
from meshloom_controller.state.widths import with_widths
from meshloom_schemas import scenario as files
from meshloom_schemas.channels import Band, band_of, channel_of
from meshloom_schemas.config import ControllerConfig, NodeConfig, OperatorDemand


def operator_demands(config: ControllerConfig, intent: Intent) -> list[OperatorDemand]:
    return list({demand.id: demand for demand in (*config.demands, *intent.demands)}.values())


def build_scenario(
    mesh: Mesh, nodes: Collection[str], intent: Intent, now: float, *, frozen: bool = False
) -> tuple[files.Scenario, Wiring]:
    """Describe these nodes. If `frozen`, every radio is pinned where it is, which can always be planned."""
    config = mesh.config
    names = dict.fromkeys(sorted(nodes))
    usable = {
        ends: found
        for ends, media in sorted(mesh.links.between.items())
        if ends[0] in names and ends[1] in names
        if (found := {medium: link for medium, link in sorted(media.items()) if link.usable(now)})
    }
    radios = open_channels(mesh, names, usable, intent, now, frozen=frozen)
    reach = {name: reach_of(radios[name]) for name in names}
    channels = sorted(set().union(*reach.values()))
    cables = {ends: ports for ends, media in usable.items() if (ports := _cable(mesh, media.get("wired")))}
    all_bands = set(map(band_of, channels))
    links = []
    for ends, media in usable.items():
        if ends in cables:
            links += _both_ways([media["wired"]], by_band=False)
            continue
        common = set(map(band_of, reach[ends[0]] & reach[ends[1]]))
        on_air = [link for medium, link in media.items() if medium in common]
        links += _both_ways(on_air, by_band=len(all_bands) > 1)
    rules = {name: getattr(config.planning, name) for name in files.Rules.model_fields}
    rules |= {"channels": channels or None, "interference": _interference(mesh, names, links)}
    rules["widths_mhz"] = (20,)
    if frozen or not channels:
        rules["min_spacing_mhz"] = 0
    labels = mesh.labels()
    scenario = files.Scenario(
        **rules,
        nodes=tuple(
            _node(mesh, name, labels.get(name), radios[name], channels, intent, now) for name in names
        ),
        links=tuple(links),
        signals=tuple(mesh.links.signals.between(names)) or None if _uses_signals(config) else None,
        interferers=mesh.links.learned.interferers(names) or None,
        demands=tuple(mesh.demands.between(names, operator_demands(config, intent))),
    )
    wiring = Wiring(
        radios={name: tuple((radio.mac, radio.rest_mhz) for radio in radios[name]) for name in names},
        cables=tuple((a, at_a, b, at_b) for (a, b), (at_a, at_b) in cables.items()),
        numbers={name: mesh.claims.by_node[name].number for name in names},
        mode=config.forwarding.mode,
        split=config.forwarding.split,
    )
    return with_widths(mesh, scenario, wiring, radios, now)


def _uses_signals(config: ControllerConfig) -> bool:
    return config.planning.model == "contention"


def _cable(mesh: Mesh, link: Link | None) -> tuple[str, str] | None:
    if link is None or link.last_ports is None:
        return None
    there = all(mac in mesh.nodes[end].ports for end, mac in zip(link.ends, link.last_ports, strict=True))
    return link.last_ports if there else None


def _both_ways(media: list[Link], *, by_band: bool) -> list[files.Link]:
    if not media:
        return []
    a, b = media[0].ends
    forward, backward = (tuple((link.medium, link.mbps[end].settled) for link in media) for end in (a, b))
    there = _one_way(a, b, forward, by_band)
    return [there] if forward == backward else [there, _one_way(b, a, backward, by_band)]


@lru_cache(maxsize=16_384)
def _one_way(source: str, target: str, rates: tuple[tuple[Medium, float], ...], by_band: bool) -> files.Link:
    """Cached, since few links differ between two scenarios and validating them holds up the event loop."""
    bands: dict[Band, float] = {medium: mbps for medium, mbps in rates if medium != "wired"}
    return files.Link(
        source=source,
        target=target,
        mbps=max(mbps for _, mbps in rates),
        bands=bands if by_band else None,
        wired=None if bands else True,
    )


def _interference(mesh: Mesh, names: Collection[str], links: Iterable[files.Link]) -> files.Interference:
    rule = mesh.config.planning.interference
    linked = {(link.source, link.target) for link in links if not link.wired}
    # With hops = 0 the operator says that hearing a node is no reason to avoid it.
    heard = (
        mesh.links.signals.pairs(with_levels=not _uses_signals(mesh.config)) - linked if rule.hops else set()
    )
    pairs = sorted(pair for pair in heard.union(rule.heard or ()) if pair[0] in names and pair[1] in names)
    return rule.model_copy(update={"heard": tuple(pairs) or None})


def _node(
    mesh: Mesh,
    name: str,
    label: str | None,
    radios: list[RadioOptions],
    channels: list[int],
    intent: Intent,
    now: float,
) -> files.Node:
    state = mesh.nodes[name]
    x, y = position_of(mesh, name) or (None, None)
    foreign = {channel_of(mhz): share for mhz, share in state.foreign_airtime(now).items()}
    return files.Node(
        id=name,
        label=label,
        x=x,
        y=y,
        radios=tuple(
            files.Radio(
                name=radio.name, channels=None if list(radio.channels) == channels else radio.channels
            )
            for radio in radios
        ),
        foreign_airtime={channel: foreign[channel] for channel in channels if channel in foreign} or None,
        drained=name in intent.drained or None,
        gateway=mesh.claims.is_gateway(name) or None,
    )


def position_of(mesh: Mesh, name: str) -> tuple[float, float] | None:
    settings = mesh.config.nodes.get(name, NodeConfig())
    if settings.x is not None and settings.y is not None:
        return settings.x, settings.y
    return mesh.nodes[name].position if name in mesh.nodes else None
