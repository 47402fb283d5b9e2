"""The record of what `setup` changed, from which `setup --undo` puts it back."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from meshloom_agent.backends import BackendError
from meshloom_agent.setup.steps import Change
from meshloom_agent.setup.store import Store, write_whole
from meshloom_agent.uci import Value


@dataclass(frozen=True, slots=True)
class _Entry:
    change: Change
    before: Value | None


class UndoRecord:
    """It holds single settings, not whole files, so that an undo keeps what the operator changed since."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            rows = json.loads(path.read_bytes())["changes"]
            self._entries = [
                _Entry(
                    Change(row["kind"], row["place"], _value(row["value"]), row["identity"]),
                    _value(row["before"]),
                )
                for row in rows
            ]
        except FileNotFoundError:
            self._entries = []
        except OSError as error:
            raise BackendError(f"cannot read {path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise BackendError(
                f"{path} is damaged. Move it away; earlier changes then cannot be undone"
            ) from None

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, changes: Sequence[Change], store: Store) -> None:
        """Call this before the changes are made. A setting that was changed before keeps its first value."""
        entries = {replace(each.change, value=None): each for each in self._entries}
        for change in changes:
            earlier = entries.get(key := replace(change, value=None))
            entries[key] = _Entry(change, earlier.before if earlier else store.read(change))
        self._entries = list(entries.values())
        rows = [asdict(each.change) | {"before": each.before} for each in self._entries]
        try:
            write_whole(self.path, json.dumps({"version": 1, "changes": rows}, indent=1), 0o600)
        except OSError as error:
            raise BackendError(
                f"cannot write {self.path}, so nothing was changed: {error.strerror}"
            ) from None

    def reversal(self, store: Store) -> tuple[list[Change], list[str]]:
        """Return the changes that undo the record, and the settings that were edited since and so stay."""
        own_sections = {each.change.place for each in self._entries if _makes_a_section(each)}
        changes, edited = [], []
        for entry in reversed(self._entries):
            change = store.locate(entry.change)
            if change is None or change.place.rpartition(".")[0] in own_sections:
                continue
            present = store.read(change)
            if present == change.value != entry.before:
                changes.append(replace(change, value=entry.before))
            elif present not in (entry.before, None):
                edited.append(change.place)
        return changes, edited

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)


def _makes_a_section(entry: _Entry) -> bool:
    return entry.change.kind == "uci" and entry.change.place.count(".") == 1


def _value(saved: Any) -> Value | None:
    return saved if saved is None or isinstance(saved, str) else tuple(saved)
