"""The names that people give to table columns and graph attributes."""

import re
from functools import lru_cache
from typing import NamedTuple
from unicodedata import normalize

from meshloom_controller.importers.units import Quantity, rate_unit, squeezed, unit_of

_SPELLINGS = {
    "id": "id node nodeid demandid linkid",
    "label": "label name hostname nodename",
    "x": "x",
    "y": "y",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "radios": "radios radiocount",
    "gateway": "gateway isgateway",
    "source": "source from src sourceid fromnode nodea node1",
    "target": "target to dst dest destination targetid tonode nodeb node2",
    "mbps": "mbps mbits rate capacity bandwidth throughput speed traffic",
    "reverse_mbps": "reversembps reverse",
    "quality": "quality linkquality tq lq",
    "etx": "etx",
    "type": "type linktype medium",
    "wired": "wired",
    "priority": "priority prio",
    "demand": "demand",
}
_SECOND_CHOICES = {
    "label": "nodelabel sitename",
    "source": "sourcenode srcnode startnode fromid fromsite sitea aend",
    "target": "targetnode dstnode destinationnode endnode toid tosite siteb sitez nodez bend zend",
    "x": "easting",
    "y": "northing",
    "mbps": "linkspeed linkrate linkcapacity datarate",
    "reverse_mbps": "reverserate reversecapacity",
    "signal": "signal dbm rssi signallevel signalstrength",
    "reverse_signal": "reversesignal reversedbm reverserssi",
    "unit": "unit units rateunit linkspeedunits",
}
QUANTITIES: dict[str, Quantity] = {
    "mbps": "rate",
    "reverse_mbps": "rate",
    "demand": "rate",
    "x": "length",
    "y": "length",
    "latitude": "angle",
    "longitude": "angle",
    "quality": "share",
    "signal": "signal",
    "reverse_signal": "signal",
}
_FIELDS = {
    spelling: (field, table is _SECOND_CHOICES)
    for table in (_SPELLINGS, _SECOND_CHOICES)
    for field, spellings in table.items()
    for spelling in spellings.split()
}
_LONGEST_SPELLING = max(map(len, _FIELDS))
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]].*", re.DOTALL)


class Column(NamedTuple):
    field: str
    heading: str
    unit: str = ""
    second_choice: bool = False
    """It is ignored, with no error, if another column gives the same field."""


@lru_cache(maxsize=4096)
def column_of(heading: str) -> Column | None:
    """Recognise a heading such as `Source`, `capacity_mbps`, `X (km)`, `Rate in kbit/s` or `Gbit/s`."""
    if len(heading) > 200:
        return None
    bracketed = _BRACKETED.fullmatch(normalize("NFKC", heading))
    name, unit = (squeezed(bracketed[1]), bracketed[2].strip()) if bracketed else (squeezed(heading), "")
    for end in range(1, min(len(name), _LONGEST_SPELLING) + 1):
        field, second_choice = _FIELDS.get(name[:end].casefold(), ("", False))
        if field in QUANTITIES and unit_of(name[end:], QUANTITIES[field]):
            return Column(field, heading, name[end:], second_choice)
    if known := _FIELDS.get(name.casefold()):
        return Column(known[0], heading, unit or (name if rate_unit(name) else ""), known[1])
    if len(name) > 2 and rate_unit(name):
        return Column("mbps", heading, name, second_choice=True)
    return None
