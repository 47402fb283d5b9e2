"""`meshloom import`."""

import gc
import re
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from meshloom_controller.importers.units import positive
from meshloom_schemas.channels import mhz_of
from meshloom_schemas.errors import InputError

Words = list[str] | None


def import_topology(
    files: Annotated[
        list[Path], Argument(help="Exports, CSV or .xlsx tables, a folder of them, or - for standard input.")
    ],
    radios: Annotated[
        int | None,
        Option(min=1, max=64, help="Radios on each node for which no count is given.", show_default="2"),
    ] = None,
    country: Annotated[
        str | None, Option(metavar="CODE", help="Use the 5 GHz channels of this country.")
    ] = None,
    radar: Annotated[bool, Option("--radar", help="With --country, use radar (DFS) channels too.")] = False,
    channels: Annotated[
        Words, Option(metavar="LIST", help="Channels to use.", show_default="36,40,44,48")
    ] = None,
    mbps: Annotated[
        str | None,
        Option(
            metavar="RATE", help="Mbit/s of a perfect link for which no capacity is given.", show_default="30"
        ),
    ] = None,
    range_m: Annotated[
        str | None, Option("--range", metavar="LENGTH", help="Metres within which nodes interfere.")
    ] = None,
    longest_link: Annotated[
        str, Option(metavar="LENGTH", help="Kilometres beyond which a radio link is taken for a mistake.")
    ] = "50",
    wireless: Annotated[Words, Option(metavar="TYPES", help="Link types that are wireless, or all.")] = None,
    wired: Annotated[
        Words,
        Option(
            metavar="TYPES",
            help="Link types to keep as cables, all others, or none.",
            show_default="those that name a cable",
        ),
    ] = None,
    demand: Annotated[
        str | None,
        Option(
            metavar="RATE", help="Add a demand of this many Mbit/s from each node to its nearest gateway."
        ),
    ] = None,
    gateway: Annotated[
        Words, Option(metavar="NODE", help="A gateway, in place of those in the file. Repeatable.")
    ] = None,
    demands: Annotated[Path | None, Option(metavar="FILE", help="A table to read as demands.")] = None,
    largest_island: Annotated[
        bool, Option("--largest-island", help="Keep only the largest connected part.")
    ] = False,
    encoding: Annotated[
        str | None, Option(help="The files' code page, such as cp1251, if not Unicode.")
    ] = None,
    verbose: Annotated[bool, Option("--verbose", help="Name everything that the summary counts.")] = False,
) -> None:
    """Print a scenario made from another tool's topology export, or from tables.

    The content tells the format: NetJSON, meshviewer.json, HopGlass, OpenWifiMap, OLSR, batadv-vis,
    babeld's dump, AREDN's sysinfo, LibreMesh's shared state, GraphML, GML, CSV or .xlsx.
    A rate or a length may have a unit, as in 500kbit/s.
    """
    from meshloom_controller.importers.building.scenario import build_scenario
    from meshloom_controller.importers.options import Options
    from meshloom_controller.importers.reading import read_topology

    options = Options(
        radios=radios,
        mbps=positive("--mbps", mbps, "rate"),
        channels=tuple(map(_channel, _words(channels))),
        country=country,
        radar=radar,
        range_m=positive("--range", range_m, "length"),
        longest_m=positive("--longest-link", longest_link, "length", "km") or 0.0,
        wireless=_words(wireless),
        wired=_words(wired),
        gateways=tuple(gateway or ()),
        demand_mbps=positive("--demand", demand, "rate"),
        largest_island=largest_island,
    )
    paths = [Path("/dev/stdin") if str(path) == "-" else path for path in files]
    origin = ", ".join(map(str, paths[:3])) + (", ..." if len(paths) > 3 else "")
    # The collector would walk a large table's millions of objects again and again, and find no garbage.
    gc.disable()
    try:
        topology = read_topology(paths, demands, encoding, verbose)
        print(build_scenario(topology, options, origin))
    finally:
        gc.enable()
    print(topology.summary.text(), file=sys.stderr)


def _words(values: Words) -> tuple[str, ...]:
    words = (word.strip().lower() for value in values or () for word in value.split(","))
    return tuple(dict.fromkeys(filter(None, words)))


def _channel(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,4}", word) or mhz_of(int(word)) is None:
        raise InputError(f"--channels: {word!r} is no Wi-Fi channel; give a list such as 1,6,11")
    return int(word)
