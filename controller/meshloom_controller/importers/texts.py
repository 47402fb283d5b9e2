"""A column of text in which each distinct value is stored, and later parsed, only once."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Texts:
    def __init__(self, cells: Iterable[str] = ()) -> None:
        self._numbers: dict[str, int] = defaultdict(count().__next__)
        self._codes = array("i")
        """For each row, the number of its value."""
        self.extend(cells)

    @classmethod
    def repeated(cls, text: str, rows: int) -> "Texts":
        result = cls([text][:rows])
        result._codes *= rows
        return result

    def __len__(self) -> int:
        return len(self._codes)

    def __iter__(self) -> Iterator[str]:
        return map(self.distinct.__getitem__, self._codes)

    def __contains__(self, text: str) -> bool:
        return text in self._numbers

    def __getitem__(self, row: int) -> str:
        """Slow, so for messages only."""
        return self.distinct[self._codes[row]]

    @property
    def distinct(self) -> list[str]:
        return list(self._numbers)

    def append(self, cell: str) -> None:
        self._codes.append(self._numbers[cell])

    def extend(self, cells: Iterable[str]) -> None:
        self._codes.fromlist(list(map(self._numbers.__getitem__, cells)))

    def extend_from(self, other: "Texts", rows: NDArray[np.bool_] | slice = slice(None)) -> None:
        self._add_codes(other.distinct, np.array(other._codes)[rows])

    def replaced(self, texts: Sequence[str]) -> "Texts":
        """Return a column with one of `texts` in place of each distinct value."""
        result = Texts()
        result._add_codes(texts, np.array(self._codes))
        return result

    def by_row(self, values: ArrayLike) -> NDArray[Any]:
        """Turn a value for each distinct text into one for each row."""
        return np.take(np.asarray(values), self._codes, axis=0)

    def first_rows(self) -> NDArray[np.int64]:
        """Return the row in which each distinct value first stands."""
        rows = np.full(len(self._numbers), len(self))
        np.minimum.at(rows, np.array(self._codes), np.arange(len(self)))
        return rows

    def _add_codes(self, texts: Sequence[str], codes: NDArray[np.int32]) -> None:
        own = np.fromiter(map(self._numbers.__getitem__, texts), np.int32, len(texts))
        self._codes.frombytes(own[codes].tobytes())
