"""The level at which every node hears every other: as reported, or else estimated.

A sender that is too weak to be heard and reported still drowns frames, so every pair needs a level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from meshloom_schemas.rates import WEAKEST_DBM
from meshloom_schemas.scenario import Scenario

Levels = NDArray[np.float32]

SILENT_DBM = -150.0
_HEARD_DBM = (-90.0, -82.0)
"""Radios differ in the weakest frame that they notice. 802.11 requires the second figure."""
_FASTEST_LINK_DBM = -74.0
_DB_PER_DECADE = 30.0
"""Path loss, unless positions and signals together show another."""
_STRAIGHTNESS = 0.9
"""The distance between two nodes, as a share of the shortest path over pairs that hear each other."""
_LEAST_GUESSED_LENGTH = 0.7
"""Of the hearing range. A fast link may be short or may have good antennas, so its rate proves little."""
_FARTHEST = 3.2
"""Hearing ranges beyond which a sender is lost in the noise."""


@dataclass(frozen=True, slots=True)
class Signals:
    dbm: Levels
    """`dbm[a, b]` is the level at which node b hears node a."""
    heard_dbm: float
    """From this level up, a node notices a frame and waits for its end."""


def estimate_signals(scenario: Scenario) -> Signals:
    """Take each pair's level from the first that gives one: reports, positions, link rates, other pairs."""
    index = {node.id: number for number, node in enumerate(scenario.nodes)}
    reported = _both_ways(
        len(index), [(index[s.source], index[s.target], s.dbm) for s in scenario.signals or ()]
    )
    wireless = [link for link in scenario.links if not link.wired]
    mbps = _both_ways(len(index), [(index[each.source], index[each.target], each.mbps) for each in wireless])
    known, linked = ~np.isnan(reported), ~np.isnan(mbps)
    heard_dbm = float(np.clip(reported[known].min(), *_HEARD_DBM)) if known.any() else _HEARD_DBM[0]

    placed = _from_positions(scenario, reported, linked)
    guessed = linked & ~known
    dbm = reported.copy()
    if guessed.any():
        by_rate = WEAKEST_DBM + (_FASTEST_LINK_DBM - WEAKEST_DBM) * mbps / mbps[linked].max()
        dbm[guessed] = np.maximum(np.where(np.isnan(placed), by_rate, placed), heard_dbm + 2)[guessed]
    for a, b in scenario.interference.heard or ():
        for pair in (index[a], index[b]), (index[b], index[a]):
            dbm[pair] = heard_dbm if np.isnan(dbm[pair]) else dbm[pair]

    np.fill_diagonal(dbm, SILENT_DBM)
    # With hops = 0 the operator says that being close is no reason to expect interference.
    if scenario.interference.hops == 0:
        return Signals(np.nan_to_num(dbm, nan=SILENT_DBM), heard_dbm)
    if (np.isnan(dbm) & np.isnan(placed)).any():
        placed = np.where(np.isnan(placed), _from_neighbours(dbm, guessed, heard_dbm), placed)
    # A pair that neither reports the other nor has a link is out of hearing, however close it seems.
    unheard = np.minimum(placed, heard_dbm - 0.6 if known.any() else WEAKEST_DBM)
    return Signals(np.where(np.isnan(dbm), unheard, dbm), heard_dbm)


def _both_ways(size: int, rows: list[tuple[int, int, float]]) -> Levels:
    """Make a matrix, NaN where nothing is given. A pair's value serves its reverse unless that has one."""
    matrix = np.full((size, size), np.nan, np.float32)
    if rows:
        sources, targets, values = zip(*rows, strict=True)
        matrix[targets, sources] = values
        matrix[sources, targets] = values
    return matrix


def _from_positions(scenario: Scenario, reported: Levels, linked: NDArray[np.bool_]) -> Levels:
    """Fit a line of level against log distance to this mesh. NaN where a position is missing."""
    x, y = (np.array([getattr(node, axis) for node in scenario.nodes], float) for axis in "xy")
    decades = np.log10(np.maximum(np.hypot(x[:, None] - x, y[:, None] - y), 1.0)).astype(np.float32)
    measured = ~np.isnan(decades + reported)
    slope = _DB_PER_DECADE
    if measured.any():
        at, levels = decades[measured], reported[measured]
        if len(at) >= 20 and at.std() >= 0.1:
            # Only the luckier far pairs are heard, which flattens a least-squares line. The ratio of
            # the spreads suffers less from that.
            slope = float(np.clip(levels.std() / at.std(), 20.0, 40.0))
        at_one_metre = float(np.median(levels + slope * at))
    elif len(lengths := decades[linked & ~np.isnan(decades)]):
        # With no level to go by, the longest links are taken to be the weakest that work.
        at_one_metre = WEAKEST_DBM + slope * float(np.quantile(lengths, 0.9))
    else:
        at_one_metre = np.nan
    levels_by_distance: Levels = at_one_metre - slope * decades
    return levels_by_distance


def _from_neighbours(dbm: Levels, guessed: NDArray[np.bool_], heard_dbm: float) -> Levels:
    """Turn known levels into lengths, in hearing ranges, and shortest paths over them back into levels."""
    lengths = 10 ** ((heard_dbm - np.fmax(dbm, dbm.T)) / _DB_PER_DECADE)
    lengths[guessed] = np.maximum(lengths[guessed], _LEAST_GUESSED_LENGTH)
    distances = np.where(lengths < _FARTHEST, lengths, np.float32(np.inf))
    adjacent = [np.flatnonzero(row <= 1.0) for row in distances]
    changed = np.ones(len(dbm), bool)
    while changed.any():
        stale, changed = changed, np.zeros_like(changed)
        for node, others in enumerate(adjacent):
            if stale[others].any():
                through = (distances[others] + lengths[node, others, None]).min(axis=0)
                shorter = (through < distances[node] * 0.999) & (through < _FARTHEST)
                distances[node, shorter] = through[shorter]
                changed[node] = shorter.any()
    levels = heard_dbm - _DB_PER_DECADE * np.log10(_STRAIGHTNESS * distances)
    return np.maximum(levels, SILENT_DBM).astype(np.float32)
