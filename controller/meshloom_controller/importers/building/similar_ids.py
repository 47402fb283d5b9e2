"""Name the ids that probably stand for one node. They are never merged, as only the user can know."""

import re
from collections import Counter
from collections.abc import Iterator
from unicodedata import normalize

from meshloom_controller.importers.topology import Topology
from meshloom_schemas.syntax.document import shown

_MOST_CHECKED_FOR_TYPOS = 5000
_LONG_WORD = re.compile(r"[^\W\d_]{5,}")
# Cyrillic and Greek letters that look Latin, and dashes that look like a hyphen.
_LOOKALIKES = str.maketrans(
    "\u0430\u0435\u043e\u0440\u0441\u0443\u0445\u03bf\u2010\u2011\u2013\u2014", "aeopcyxo----"
)
_NOISE = (
    (re.compile(r"[\u0300-\u036f]"), ""),
    # A separator between two digits matters: 10.1.11.1 is not 10.11.1.1.
    (re.compile(r"[-_ .:](?:(?!\d)|(?<!\d.))"), ""),
    (re.compile(r"[_ .:]"), "-"),
    (re.compile(r"0(?<!\d0)0*(?=\d)"), ""),
)


def note_similar_ids(topology: Topology, check_typos: bool) -> None:
    """Compare the ids if a person typed any. With no table of nodes, nothing else would catch a typo."""
    if not any(site.curated for site in topology.sites.values()):
        return
    ids = list(topology.sites)
    pairs = list(_same_but_for_spelling(ids))
    if check_typos and len(ids) <= _MOST_CHECKED_FOR_TYPOS:
        pairs += _one_typo_apart(ids, Counter(topology.edges.source) + Counter(topology.edges.target))
    notes = (f"{_both(*pair)} are read as two nodes; if they are one, spell them alike" for pair in pairs)
    topology.summary.note_each(notes, len(pairs), "pairs of similar ids")


def _same_but_for_spelling(ids: list[str]) -> Iterator[tuple[str, str]]:
    """Ignore letter case, accents, separators and leading zeros. All ids are folded at once, for speed."""
    text = normalize("NFKD", "\n".join(ids)).casefold().translate(_LOOKALIKES)
    for pattern, replacement in _NOISE:
        text = pattern.sub(replacement, text)
    first: dict[str, str] = {}
    for name, folded in zip(ids, text.split("\n"), strict=True):
        if first.setdefault(folded, name) != name:
            yield first[folded], name


def _one_typo_apart(ids: list[str], uses: Counter[str]) -> Iterator[tuple[str, str]]:
    """Find a letter left out or two exchanged inside a long word, where one of the ids appears only once.

    Other small differences, as between roof-a and roof-b, are how people number their nodes.
    """
    for name in ids:
        for at in (at for word in _LONG_WORD.finditer(name) for at in range(word.start(), word.end() - 1)):
            shorter = name[:at] + name[at + 1 :]
            exchanged = name[:at] + name[at + 1] + name[at] + name[at + 2 :]
            for other in (shorter, exchanged) if exchanged > name else (shorter,):
                if other in uses and 1 in (uses[name], uses[other]):
                    yield name, other


def _both(first: str, second: str) -> str:
    # Escapes show the difference between ids that look the same on the screen.
    looks = [normalize("NFC", each).translate(_LOOKALIKES) for each in (first, second)]
    return f"{first!a} and {second!a}" if looks[0] == looks[1] else f"{shown(first)} and {shown(second)}"
