"""The report that an import prints: what was read, dropped, assumed, doubted and made."""

from collections.abc import Iterable
from itertools import islice
from typing import Literal, get_args

from meshloom_controller.text import counted, printable
from meshloom_schemas.syntax.document import shown

Verb = Literal["Read", "Dropped", "Assumed", "Note", "Made"]
_MOST_LISTED = 6
_MOST_NOTES_OF_A_KIND = 20
_DROPPED_WIDTH = 60
"""A real export has many things to drop, so each of those lines gets few examples."""


class Summary:
    def __init__(self, verbose: bool = False) -> None:
        """A verbose summary names every example, however many there are."""
        self._verbose = verbose
        self._lines: dict[Verb, dict[str, None]] = {verb: {} for verb in get_args(Verb)}

    def add(self, verb: Verb, text: str, examples: Iterable[str] = ()) -> None:
        """Add a line, once. Only the examples that are shown are taken from a generator."""
        named = ", ".join(examples) if self._verbose else _first_few(examples, brief=verb == "Dropped")
        self._lines[verb][printable(f"{text}: {named}" if named else text)] = None

    def dropped(self, count: int, noun: str, reason: str, examples: Iterable[str] = ()) -> None:
        if count:
            self.add("Dropped", f"{counted(count, noun)} {reason}", examples)

    def note_each(self, texts: Iterable[str], count: int, kind: str) -> None:
        """Give each doubtful value a line of its own, up to a limit."""
        most = count if self._verbose else _MOST_NOTES_OF_A_KIND
        for text in islice(texts, most):
            self.add("Note", text)
        if count > most:
            self.add("Note", f"and {count - most:,} more {kind} (--verbose)")

    def text(self, *verbs: Verb) -> str:
        """Return the lines that start with these verbs, or all."""
        return "\n".join(f"{verb:<8} {line}" for verb in verbs or self._lines for line in self._lines[verb])


def listed(names: Iterable[str]) -> str:
    return _first_few(map(shown, names))


def _first_few(phrases: Iterable[str], brief: bool = False) -> str:
    taken: list[str] = []
    for phrase in phrases:
        if len(taken) == _MOST_LISTED or (brief and sum(map(len, taken)) > _DROPPED_WIDTH):
            return ", ".join([*taken, "..."])
        taken.append(phrase)
    return ", ".join(taken)
