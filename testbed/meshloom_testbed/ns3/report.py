"""A simulation's results in words."""

from collections.abc import Iterator, Sequence

from meshloom_controller.text import counted, printable
from meshloom_testbed.ns3.results import KEPT_SHARE, DemandResult, LinkResult, Simulation
from meshloom_testbed.ns3.settings import Phy

_LINKS_SHOWN = 20
_OFFERS = {"planned": "paced to the plan", "asked": "at the rates asked", "unlimited": "with no limit"}


def report(simulation: Simulation) -> str:
    lines = [_headline(simulation), _setup(simulation), *simulation.notes]
    if simulation.demands:
        head = ("Demand", "Asked", "Promised", "Delivered", "Of promise", "Delay", "")
        lines += ["", *_aligned([head, *map(_demand_row, simulation.demands)], figures=range(1, 6))]
    lossy = sorted(
        (link for link in simulation.links if link.cause), key=lambda link: -link.loss * link.offered_mbps
    )
    if lossy:
        rows = [("Lossy link", "Channel", "Lost", "Cause"), *map(_link_row, lossy[:_LINKS_SHOWN])]
        lines += ["", *_aligned(rows, figures=range(1, 3))]
    if len(lossy) > _LINKS_SHOWN:
        lines.append(f"and {len(lossy) - _LINKS_SHOWN} more; --json gives them all")
    return "\n".join(map(printable, lines))


def _headline(simulation: Simulation) -> str:
    promised, delivered = simulation.promised_mbps, simulation.delivered_mbps
    if not promised:
        return "The plan has no routes, so nothing was sent."
    broken = sum(demand.promise_broken for demand in simulation.demands)
    return (
        f"Delivered {delivered:.2f} Mbit/s, of {promised:.2f} promised ({delivered / promised:.1%}). "
        f"{counted(broken, 'demand') if broken else 'No demand'} got under {KEPT_SHARE:.0%} of the promise."
    )


def _setup(simulation: Simulation) -> str:
    run = simulation.settings
    shadowing = f", {run['shadowing_db']:g} dB of shadowing" if run["shadowing_db"] else ""
    wide = "".join(f" Channel {channel} is {mhz} MHz wide." for channel, mhz in run["widths_mhz"].items())
    return (
        f"ns-3: {run['traffic'].upper()} {_OFFERS[run['offer']]} for {run['seconds']:g} s, "
        f"{Phy(run['standard'], run['width_mhz'], run['streams'])}, "
        f"{run['rate_control']} rate control{shadowing}.{wide}"
    )


def _demand_row(demand: DemandResult) -> tuple[str, ...]:
    return (
        demand.id,
        *(f"{mbps:.2f}" for mbps in (demand.asked_mbps, demand.promised_mbps, demand.delivered_mbps)),
        f"{demand.delivered_mbps / demand.promised_mbps:.0%}" if demand.promised_mbps else "-",
        "-" if demand.delay_ms is None else f"{demand.delay_ms:.1f} ms",
        "short" if demand.promise_broken else "",
    )


def _link_row(link: LinkResult) -> tuple[str, ...]:
    cause = f"{(link.cause or '').replace('_', ' ')}: {link.detail}"
    return f"{link.source} -> {link.target}", str(link.channel or "cable"), f"{link.loss:.0%}", cause


def _aligned(rows: Sequence[tuple[str, ...]], figures: range) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.rjust(widths[n]) if n in figures else cell.ljust(widths[n]) for n, cell in enumerate(row)
        )
        yield "  ".join(cells).rstrip()
