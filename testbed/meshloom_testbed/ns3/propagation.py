"""The level at which each node hears each other in the simulation.

The planner estimates missing levels too. This is a different method on purpose, so that a simulation can
show the planner's to be wrong.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from meshloom_schemas.channels import Band
from meshloom_schemas.scenario import Link, Scenario
from meshloom_testbed.ns3.calibration import RateCurve
from meshloom_testbed.ns3.settings import HEARD_DBM, Settings

Matrix = NDArray[np.float64]

TX_POWER_DBM = 16.0
PATH_LOSS_EXPONENT = 3.0
_LOSS_AT_ONE_METRE_DB = 46.68
"""These three are ns-3's defaults, which give a range of 95 m."""
_UNHEARD_DBM = HEARD_DBM - 0.5
_SILENT_DBM = -200.0
_LAYOUT_ROUNDS = 60


def by_distance(
    points: Matrix, tx_power_dbm: float = TX_POWER_DBM, exponent: float = PATH_LOSS_EXPONENT
) -> Matrix:
    return tx_power_dbm - _LOSS_AT_ONE_METRE_DB - 10 * exponent * np.log10(np.maximum(_distances(points), 1))


def shadowing(nodes: int, deviation_db: float, seed: int) -> Matrix:
    """Draw a fixed loss or gain for each pair, the same both ways."""
    draws = np.triu(np.random.default_rng(seed).normal(0, deviation_db, (nodes, nodes)), 1)
    return draws + draws.T


def directed_links(scenario: Scenario) -> dict[tuple[str, str], Link]:
    listed = {(link.source, link.target): link for link in scenario.links}
    return {(b, a): link for (a, b), link in listed.items()} | listed


def capacity(link: Link, band: Band | None) -> float:
    """Return a link's Mbit/s in a band, 0 if it does not exist there."""
    if link.bands is None:
        return link.mbps
    return link.bands.get(band, 0.0) if band else 0.0


def levels(
    scenario: Scenario, band: Band | None, curve: RateCurve, settings: Settings, gain_db: float = 0.0
) -> Matrix:
    """Return the dBm from each node, by row, at each other, by column. `gain_db` is added to all."""
    index = {node.id: number for number, node in enumerate(scenario.nodes)}

    def matrix(rows: Iterable[tuple[str, str, float]]) -> Matrix:
        values = np.full((len(index), len(index)), np.nan)
        for source, target, value in rows:
            values[index[source], index[target]] = value
        return np.where(np.isnan(values), values.T, values)

    stated = matrix((signal.source, signal.target, signal.dbm) for signal in scenario.signals or ())
    ranges = {
        ends: np.subtract(curve.levels_for(mbps), gain_db)
        for ends, link in directed_links(scenario).items()
        if not link.wired and (mbps := capacity(link, band))
    }
    least, most = (matrix((*ends, each[side]) for ends, each in ranges.items()) for side in (0, 1))
    placed = _from_positions(scenario, stated, least, most, settings)
    if settings.tx_power_dbm is None:
        of_links = np.clip(np.where(np.isnan(placed), least + 1, placed), least, most)
    else:
        of_links = np.where(
            np.isnan(placed), np.minimum(least + 1, most), np.where(np.isnan(least), least, placed)
        )
    dbm = np.where(np.isnan(stated), of_links, stated)
    heard = matrix((a, b, HEARD_DBM + 2) for a, b in scenario.interference.heard or ())
    dbm = np.where(np.isnan(dbm) & ~np.isnan(heard), np.fmax(heard, placed), dbm)
    np.fill_diagonal(dbm, _SILENT_DBM)
    dbm = np.where(np.isnan(dbm), np.minimum(placed, _UNHEARD_DBM) if scenario.signals else placed, dbm)
    if np.isnan(dbm).any():
        dbm = np.where(
            np.isnan(dbm), _from_layout(dbm, settings.path_loss_exponent or PATH_LOSS_EXPONENT), dbm
        )
    return dbm + gain_db + shadowing(len(index), settings.shadowing_db, settings.seed)


def _from_positions(
    scenario: Scenario, stated: Matrix, least: Matrix, most: Matrix, settings: Settings
) -> Matrix:
    """Use log-distance path loss, with the power that best explains the signals or else the link rates."""
    points = np.array([(node.x, node.y) for node in scenario.nodes], float).reshape(-1, 2)
    exponent = settings.path_loss_exponent or _fitted_exponent(points, stated)
    if settings.tx_power_dbm is not None:
        return by_distance(points, settings.tx_power_dbm, exponent)
    dbm = by_distance(points, exponent=exponent)
    for errors in stated - dbm, np.clip(dbm, least, most) - dbm:
        if not np.isnan(errors).all():
            return dbm + float(np.nanmedian(errors))
    return dbm


def _fitted_exponent(points: Matrix, stated: Matrix) -> float:
    """Trust a fit only if it is close, since scatter among the pairs that are heard flattens it."""
    decibels = 10 * np.log10(np.maximum(_distances(points), 1))
    known = ~np.isnan(decibels + stated)
    if known.sum() < 10 or decibels[known].std() < 0.5:
        return PATH_LOSS_EXPONENT
    line = np.polyfit(decibels[known], stated[known], 1)
    scatter_db = (np.polyval(line, decibels[known]) - stated[known]).std()
    return float(-line[0]) if scatter_db < 1.5 and line[0] < -1.5 else PATH_LOSS_EXPONENT


def _from_layout(dbm: Matrix, exponent: float) -> Matrix:
    """Lay each connected part out in a plane to fit the known levels, and read off the rest."""
    from scipy.sparse.csgraph import connected_components, shortest_path

    lengths = 10 ** ((HEARD_DBM - (dbm + dbm.T) / 2) / (10 * exponent))  # In hearing ranges.
    known = lengths < 10
    graph = np.where(known, lengths, 0)
    estimate = np.full_like(dbm, _SILENT_DBM)
    count, part_of = connected_components(graph, directed=False)
    for part in range(count):
        nodes = np.flatnonzero(part_of == part)
        if len(nodes) > 2:
            within = np.ix_(nodes, nodes)
            points = _layout(shortest_path(graph[within], directed=False), known[within])
            estimate[within] = HEARD_DBM - 10 * exponent * np.log10(np.maximum(_distances(points), 1))
    return np.minimum(estimate, _UNHEARD_DBM)


def _layout(paths: Matrix, known: NDArray[np.bool_]) -> Matrix:
    """Start by classical scaling, then relax: known pairs pull to their length, and others out of hearing."""
    squares = paths**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    points: Matrix = vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))
    for _ in range(_LAYOUT_ROUNDS):
        distances = np.maximum(_distances(points), 1e-6)
        pull = 1 - np.where(known, paths, np.maximum(distances, 1)) / distances
        np.fill_diagonal(pull, 0)
        moves = pull @ points - pull.sum(axis=1)[:, None] * points
        points = points + 0.8 * moves / np.maximum((pull != 0).sum(axis=1), 2)[:, None]
    return points


def _distances(points: Matrix) -> Matrix:
    x, y = points.T
    distances: Matrix = np.hypot(x[:, None] - x, y[:, None] - y)
    return distances
