"""What measured traffic has taught the controller: interference, and the true capacity of links."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping

from meshloom_controller.state.records import LearnedFactor
from meshloom_schemas.channels import Band
from meshloom_schemas.scenario import Interferer

SAVE_AGES_S = 3600.0

Key = tuple[str, str, Band | None]


class LearnedFactors:
    def __init__(self) -> None:
        self._kept: dict[Key, tuple[LearnedFactor, float]] = {}
        """Each with the time at which it was learned."""
        self._now = self._saved_at = -math.inf
        self._has_news = False

    def __iter__(self) -> Iterator[LearnedFactor]:
        for entry, since in self._kept.values():
            yield entry.model_copy(update={"age_s": float(round(max(self._now - since, 0)))})

    def find(self, source: str, target: str, band: Band | None) -> LearnedFactor | None:
        kept = self._kept.get((source, target, band))
        return kept[0] if kept else None

    def capacity_factor(self, source: str, target: str, band: Band) -> float:
        entry = self.find(source, target, band)
        return entry.factor if entry else 1.0

    def interferers(self, nodes: Container[str]) -> tuple[Interferer, ...]:
        return tuple(
            Interferer(source=each.source, target=each.target, weight=each.factor)
            for each in sorted(self, key=lambda each: (each.source, each.target))
            if each.band is None and each.source in nodes and each.target in nodes
        )

    def resume(self, learned: Iterable[LearnedFactor], now: float) -> None:
        for entry in learned:
            self.add(entry, now)
        self._has_news, self._saved_at = False, now

    def add(self, entry: LearnedFactor, now: float) -> None:
        self._kept[entry.source, entry.target, entry.band] = entry, now - entry.age_s
        self._now, self._has_news = now, True

    def expire(self, lifetime_s: float, known: Container[str], now: float) -> list[LearnedFactor]:
        """Drop and return the factors that are too old, or that name a forgotten node."""
        self._now = now
        gone = [
            key
            for key, (entry, since) in self._kept.items()
            if now - since >= lifetime_s or entry.source not in known or entry.target not in known
        ]
        self._has_news |= bool(gone)
        return [self._kept.pop(key)[0] for key in gone]

    def take_news(self, now: float) -> bool:
        """Say whether the store or the plan may be out of date."""
        has_news = self._has_news or (bool(self._kept) and now - self._saved_at >= SAVE_AGES_S)
        if has_news:
            self._has_news, self._saved_at = False, now
        return has_news


def describe_factor(entry: LearnedFactor, labels: Mapping[str, str]) -> str:
    source, target = (labels.get(node, node) for node in (entry.source, entry.target))
    if entry.band:
        return f"link {source} -> {target} ({entry.band} GHz) carries {entry.factor:.0%} of its reported rate"
    return f"links at {source} disturb links at {target}, with weight {entry.factor:g}"
