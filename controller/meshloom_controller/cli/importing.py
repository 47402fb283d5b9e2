"""`meshloom import`."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from meshloom_schemas.channels import mhz_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_MBPS

Words = list[str] | None


def import_topology(
    files: Annotated[
        list[Path], Argument(help="An export, CSV tables, a folder of them, or - for standard input.")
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
        float | None,
        Option(help="Mbit/s of a perfect link for which no capacity is given.", show_default="30"),
    ] = None,
    range_m: Annotated[float | None, Option("--range", help="Metres within which nodes interfere.")] = None,
    wireless: Annotated[Words, Option(metavar="TYPES", help="Link types that are wireless, or all.")] = None,
    wired: Annotated[
        Words, Option(metavar="TYPES", help="Link types to keep as cables, or all others.")
    ] = None,
    demand: Annotated[
        float | None, Option(metavar="MBPS", help="Add this demand from each node to its nearest gateway.")
    ] = None,
    gateway: Annotated[
        Words, Option(metavar="NODE", help="A gateway, in place of those in the file. Repeatable.")
    ] = None,
    demands: Annotated[Path | None, Option(metavar="FILE", help="A CSV table to read as demands.")] = None,
    largest_island: Annotated[
        bool, Option("--largest-island", help="Keep only the largest connected part.")
    ] = False,
    encoding: Annotated[
        str | None, Option(help="The files' code page, such as cp1251, if not Unicode.")
    ] = None,
) -> None:
    """Print a scenario made from another tool's topology export, or from CSV tables.

    The content tells the format: NetJSON, meshviewer.json, OLSR, batadv-vis, GraphML or CSV.
    """
    from meshloom_controller.importers.building.scenario import build_scenario
    from meshloom_controller.importers.options import Options
    from meshloom_controller.importers.reading import read_topology

    options = Options(
        radios=radios,
        mbps=_positive("--mbps", mbps),
        channels=tuple(map(_channel, _words(channels))),
        country=country,
        radar=radar,
        range_m=_positive("--range", range_m),
        wireless=_words(wireless),
        wired=_words(wired),
        gateways=tuple(gateway or ()),
        demand_mbps=_positive("--demand", demand),
        largest_island=largest_island,
    )
    paths = [Path("/dev/stdin") if str(path) == "-" else path for path in files]
    topology = read_topology(paths, demands, encoding)
    print(_row_a_line(build_scenario(topology, options, ", ".join(map(str, paths)))))
    print(topology.summary(), file=sys.stderr)


def _words(values: Words) -> tuple[str, ...]:
    words = (word.strip().lower() for value in values or () for word in value.split(","))
    return tuple(dict.fromkeys(filter(None, words)))


def _channel(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,4}", word) or mhz_of(int(word)) is None:
        raise InputError(f"--channels: {word!r} is no Wi-Fi channel; give a list such as 1,6,11")
    return int(word)


def _positive(option: str, value: float | None) -> float | None:
    if value is not None and not 0 < value <= MAX_MBPS:
        raise InputError(f"{option}: expected more than 0 and at most {MAX_MBPS:.0f}, got {value:g}")
    return value


def _row_a_line(scenario: dict[str, Any]) -> str:
    """Lay the JSON out for editing by hand. It is all ASCII, so no shell's redirection can garble it."""

    def member(key: str, value: Any) -> str:
        if key in ("nodes", "links", "demands") and value:
            return f'  "{key}": [\n' + ",\n".join(f"    {json.dumps(row)}" for row in value) + "\n  ]"
        return f'  "{key}": {json.dumps(value)}'

    return "{\n" + ",\n".join(member(key, value) for key, value in scenario.items()) + "\n}"
