"""Copies, checks and replaces the store as a whole file."""

import os
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path

from meshloom_controller.service.ownership import give_to_folder_owner
from meshloom_controller.service.store import (
    FILE_NAME,
    Store,
    StoreError,
    StoreInUse,
    connect,
    journal_of,
    locked,
)


def copy(source: Path, target: Path) -> None:
    """Take a consistent copy of a store that may be in use."""
    if not source.exists():
        raise StoreError(f"{source}: there is no store yet; the controller makes it when it first starts")
    try:
        with closing(connect(source, "rw")) as database:
            # A write holds the store for milliseconds, but for longer on a slow disk.
            database.execute("PRAGMA busy_timeout = 30000")
            database.execute("VACUUM INTO ?", (str(target.absolute()),))
    except sqlite3.Error as error:
        raise StoreError(f"{source}: cannot copy the store to {target.parent.parent}: {error}") from None


def verify(folder: Path, shown_as: Path) -> int:
    """Read all of the store in a folder of its own, and return how many plans it has."""
    try:
        with closing(Store(folder)) as store:
            store.load()
            return sum(store.record(summary.id) is not None for summary in store.history())
    except StoreError as error:
        cause = str(error).removeprefix(f"{folder / FILE_NAME}: ").partition(". The file was left")[0]
        raise StoreError(f"{shown_as}: {cause}. Nothing was changed") from None


def replace(state: Path, source: Path) -> Path | None:
    """Make a copy of `source` the store. Return where the one that was there has been moved."""
    path = state / FILE_NAME
    state.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        with locked(path):
            draft = path.with_suffix(".new")
            try:
                _write_draft(source, draft)
                old = _move_aside(path)
                draft.rename(path)
            finally:
                draft.unlink(missing_ok=True)
            return old
    except StoreInUse:
        raise StoreError(f"{path}: a controller is using this store. Stop it, and restore again") from None


def _write_draft(source: Path, draft: Path) -> None:
    draft.unlink(missing_ok=True)
    with source.open("rb") as original, draft.open("xb") as file:
        os.fchmod(file.fileno(), 0o600)
        shutil.copyfileobj(original, file)
        file.flush()
        os.fsync(file.fileno())
    give_to_folder_owner(draft)


def _move_aside(path: Path) -> Path | None:
    """The journal goes too: SQLite would apply it to the restored store, and damage that."""
    stem = f"replaced-{datetime.now():%Y%m%d-%H%M%S}"
    names = (path.with_name(f"{stem}{f'-{number}' * (number > 1)}.sqlite") for number in count(1))
    old = next(name for name in names if not os.path.lexists(name))
    for before, after in ((path, old), (journal_of(path), journal_of(old))):
        if os.path.lexists(before):
            before.rename(after)
    return old if os.path.lexists(old) else None
