"""Add the records of a table or graph to the topology, as nodes, links, signals or demands."""

import math

import numpy as np

from meshloom_controller.importers.formats.values import quality_of_etx
from meshloom_controller.importers.media import UNTYPED, link_type
from meshloom_controller.importers.tables.records import Numbers, Records
from meshloom_controller.importers.texts import Texts
from meshloom_controller.importers.topology import DemandTable, Point, References, Site, Topology
from meshloom_controller.importers.units import squeezed, unit_of
from meshloom_schemas.errors import InputError
from meshloom_schemas.limits import MAX_MBPS
from meshloom_schemas.syntax.document import shown

_SIGNALS = {"source", "target", "signal", "reverse_signal"}
FIELDS = {
    "node": {"id", "label", "x", "y", "latitude", "longitude", "radios", "gateway", "unit"},
    "link": _SIGNALS | {"mbps", "reverse_mbps", "quality", "etx", "type", "wired", "unit"},
    "signal": _SIGNALS,
    "demand": {"id", "label", "demand", "source", "target", "mbps", "priority", "unit"},
}
_NAME_THE_UNIT = "; if that is not Mbit/s, give the unit, as in 'rate (bit/s)'"


def add_nodes(records: Records, topology: Topology) -> None:
    ids = records.ids("id" if "id" in records.columns else "label")
    if len(ids.distinct) < len(ids):
        first: dict[str, int] = {}
        row, name = next((row, name) for row, name in enumerate(ids) if first.setdefault(name, row) != row)
        raise InputError(
            f"{records.where(row)}: repeated node {shown(name)}, first at {records.where(first[name])}"
        )
    degrees = _points(records, ("latitude", 90), ("longitude", 180), "; are latitude and longitude swapped?")
    if (0, 0) in degrees:
        unset = [name for name, at in zip(ids, degrees, strict=True) if at == (0, 0)]
        topology.summary.dropped(len(unset), "position", "at latitude 0, longitude 0", map(shown, unset))
        degrees = [None if at == (0, 0) else at for at in degrees]
    metres = _points(records, ("x", 1e8), ("y", 1e8))
    radios = [None if math.isnan(n) else int(n) for n in records.whole_numbers("radios", 0, 64).tolist()]
    labels = (label or None for label in records.labels("label"))
    for site in map(Site, ids, labels, degrees, metres, radios, records.flags("gateway")):
        site.curated = True
        topology.add(site)


def add_links(records: Records, topology: Topology, both_ways: bool = False) -> None:
    sources, targets = add_signals(records, topology)
    types, qualities = _types(records), _qualities(records)
    rates = records.numbers("mbps", 0, MAX_MBPS, _NAME_THE_UNIT)
    reverse = records.numbers("reverse_mbps", 0, MAX_MBPS, _NAME_THE_UNIT)
    every, has_reverse = np.ones(records.count, np.bool_), ~np.isnan(reverse)
    topology.edges.add_curated(every, (sources, targets, types), qualities, rates, ~has_reverse & both_ways)
    if has_reverse.any():
        topology.edges.add_curated(has_reverse, (targets, sources, types), qualities, reverse, ~every)


def add_signals(records: Records, topology: Topology) -> tuple[Texts, Texts]:
    """Return each row's source and target."""
    sources, targets = _ends(records, topology)
    for field, senders, receivers in (("signal", sources, targets), ("reverse_signal", targets, sources)):
        if field in records.columns:
            levels = _levels(records, field)
            given = ~np.isnan(levels)
            topology.signals.source.extend_from(senders, given)
            topology.signals.target.extend_from(receivers, given)
            topology.signals.dbm.frombytes(levels[given].tobytes())
    return sources, targets


def add_demands(records: Records, topology: Topology) -> None:
    # A column headed `demand` holds the rate, or the demand's name if another column has the rate.
    rate = "demand" if "mbps" not in records.columns and "demand" in records.columns else "mbps"
    sources, targets = _ends(records, topology)
    rates = records.numbers(rate, 0, MAX_MBPS, _NAME_THE_UNIT)
    for row in np.flatnonzero(np.isnan(rates))[:1]:
        raise records.error(row, rate, "a demand needs a rate")
    ids = [""] * records.count
    for field in ("id", "demand", "label"):
        if field != rate and field in records.columns and "" in ids:
            ids = [first or other for first, other in zip(ids, records.ids(field, False), strict=True)]
    priorities = np.nan_to_num(records.whole_numbers("priority", -1000, 1000)).astype(int).tolist()
    topology.demands.append(DemandTable(ids, sources, targets, rates.tolist(), priorities, records.where))


def _ends(records: Records, topology: Topology) -> tuple[Texts, Texts]:
    sources, targets = records.ids("source"), records.ids("target")
    topology.references.append(References(sources, targets, records.where))
    return sources, targets


def _points(
    records: Records, first: tuple[str, float], second: tuple[str, float], advice: str = ""
) -> list[Point | None]:
    """Read two coordinates, each given as its field and its largest magnitude."""
    a = records.numbers(first[0], -first[1], first[1], advice)
    b = records.numbers(second[0], -second[1], second[1])
    for row in np.flatnonzero(np.isnan(a) != np.isnan(b))[:1]:
        raise InputError(f"{records.where(row)}: give both {first[0]} and {second[0]}, or neither")
    if np.isnan(a).all():
        return [None] * records.count
    return [None if math.isnan(at[0]) else at for at in zip(a.tolist(), b.tolist(), strict=True)]


def _types(records: Records) -> Texts:
    types = records.texts("type", link_type)
    if "wired" not in records.columns:
        return types
    return Texts(
        "wired" if wired else "wireless" if medium == UNTYPED else medium
        for medium, wired in zip(types, records.flags("wired"), strict=True)
    )


def _qualities(records: Records) -> Numbers:
    by_etx = np.ones(records.count)
    if "etx" in records.columns:
        etx = np.nan_to_num(records.numbers("etx", 1, 1e9), nan=1.0)
        by_etx = np.array(list(map(quality_of_etx, etx.tolist())))
    if "quality" not in records.columns:
        return by_etx
    given = _shares(records)
    return np.where(np.isnan(given), by_etx, given)


def _shares(records: Records) -> Numbers:
    """Read qualities on the scale that their heading or their size shows: up to 1, 100 or 255."""
    column, values = records.columns["quality"], records.unchecked_numbers("quality")
    where = f"column {shown(column.heading)} of {records.origin}"
    filled = values[values > 0]
    if len(filled) and not any("%" in cell for cell in records.cells["quality"].distinct):
        if unit_of(column.unit, "share"):
            if filled.max() <= 0.01:
                records.summary.add("Assumed", f"that {where} runs from 0 to 1, as no value is above 1")
                return values * 100
        elif filled.max() > 1 and filled.min() >= 1:
            full = 255 if squeezed(column.heading).lower().startswith("tq") else 100
            if filled.min() > 1 and filled.max() <= full and filled.max() > 10:
                records.summary.add("Assumed", f"that {where} runs from 0 to {full}")
                return values / full
    for row in np.flatnonzero((values < 0) | (values > 1))[:1]:
        cause = f"expected 0 to 1, or a percentage such as 85%, got {records.quoted('quality', row)}"
        raise records.error(row, "quality", cause)
    return values


def _levels(records: Records, field: str) -> Numbers:
    """Signal levels are extras, so one that is no number is left out and does not stop the import."""
    try:
        return records.unchecked_numbers(field)
    except InputError:
        cells = records.cells[field]
        bad = {cell: "" for cell in cells.distinct if cell.strip() and not records.is_number(cell, field)}
        count = sum(map(bad.__contains__, cells))
        records.summary.dropped(count, "signal level", f"of {records.origin} not in dBm", map(shown, bad))
        records.cells[field] = cells.replaced([bad.get(cell, cell) for cell in cells.distinct])
        return records.unchecked_numbers(field)
