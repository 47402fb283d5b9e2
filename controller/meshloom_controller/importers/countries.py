"""Which 5 GHz channels each country allows."""

import csv
from dataclasses import dataclass
from importlib.resources import files

from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import shown


@dataclass(frozen=True, slots=True)
class Allowance:
    """The channels that one country allows."""

    plain: list[int]
    radar: list[int]
    """These need radar detection."""
    indoor: list[int]
    """Those of either kind that may not be used outdoors."""


def allowance_of(country: str) -> Allowance:
    lines = (files(__package__) / "countries.csv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        if country.upper() in row["countries"].split():
            return Allowance(_channels(row["plain"]), _channels(row["radar"]), _channels(row["indoor"]))
    raise InputError(
        f"--country: {shown(country)} is no known two-letter code such as DE or GB; or use --channels"
    )


def _channels(spans: str) -> list[int]:
    ends = [span.split("-") for span in spans.split()]
    return [channel for span in ends for channel in range(int(span[0]), int(span[-1]) + 1, 4)]
