"""The controller's state and plan history, in one SQLite file."""

import fcntl
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from meshloom_controller.service.ownership import foreign_owner, give_to_folder_owner
from meshloom_controller.state.records import Memory, PlanRecord, PlanSummary, Wiring
from meshloom_schemas.base import Model
from meshloom_schemas.errors import InputError
from meshloom_schemas.plan import Plan
from meshloom_schemas.scenario import Scenario

M = TypeVar("M", bound=Model)

FILE_NAME = "meshloom.sqlite"
SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"MLOM")
BUSY_TIMEOUT_S = 2.0

# Each BLOB is JSON under zlib, whose checksum finds the damage that SQLite's own check cannot see.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE memory (id INTEGER PRIMARY KEY CHECK (id = 1), memory BLOB NOT NULL);
CREATE TABLE plans (
    id INTEGER PRIMARY KEY,
    created REAL NOT NULL,
    summary BLOB NOT NULL,
    scenario BLOB NOT NULL,
    plan BLOB NOT NULL,
    wiring BLOB NOT NULL
);
"""
SAVE_PLAN = """
INSERT INTO plans VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE
SET summary = excluded.summary, scenario = excluded.scenario, plan = excluded.plan, wiring = excluded.wiring
"""
PRUNE = "DELETE FROM plans WHERE id IS NOT ? AND id NOT IN (SELECT id FROM plans ORDER BY id DESC LIMIT ?)"


class StoreError(InputError):
    """The store cannot be read or written. The text names the file and the cause."""


@dataclass(frozen=True, slots=True)
class Stored:
    """What a controller reads from the store when it starts."""

    memory: Memory | None
    running: PlanRecord | None
    interrupted: PlanRecord | None


class StoreInUse(StoreError):
    """A running controller holds the store's lock."""


class Store:
    """Blocking. Any thread may call it, but only one at a time."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        with self._explained("open"), ExitStack() as opened:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            opened.enter_context(locked(self.path))
            if not os.path.lexists(self.path):
                self._create()
            _claim(self.path)
            _claim(journal_of(self.path))
            self._database = opened.enter_context(closing(connect(self.path, "rw")))
            self._check()
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def load(self) -> Stored:
        with self._explained("read"):
            row = self._database.execute("SELECT memory FROM memory").fetchone()
            memory = _unpack(Memory, row[0]) if row else None
        history = self.history()
        if memory is None:
            if history:
                raise self._damaged("it has plans but no controller state")
            return Stored(None, None, None)
        running = None
        if memory.running_plan is not None and (running := self.record(memory.running_plan)) is None:
            raise self._damaged(f"the running plan, {memory.running_plan}, is missing")
        unfinished = [summary.id for summary in history if summary.outcome in ("proposed", "rolling_out")]
        return Stored(memory, running, self.record(unfinished[0]) if unfinished else None)

    def save(self, memory: Memory, plans: Sequence[PlanRecord], keep: int) -> None:
        """Write all or nothing. The newest `keep` plans stay, and the running one."""
        rows = [
            (each.summary.id, time.time(), *map(_pack, (each.summary, each.scenario, each.plan, each.wiring)))
            for each in plans
        ]
        with self._explained("write"), self._database:
            self._database.execute("INSERT OR REPLACE INTO memory VALUES (1, ?)", (_pack(memory),))
            self._database.executemany(SAVE_PLAN, rows)
            self._database.execute(PRUNE, (memory.running_plan, keep))

    def history(self) -> list[PlanSummary]:
        """Return every stored plan's summary, newest first."""
        with self._explained("read"):
            rows = self._database.execute("SELECT summary, created FROM plans ORDER BY id DESC").fetchall()
            return [_summary(*row) for row in rows]

    def record(self, plan_id: int) -> PlanRecord | None:
        query = "SELECT summary, created, scenario, plan, wiring FROM plans WHERE id = ?"
        with self._explained("read"):
            row = self._database.execute(query, (plan_id,)).fetchone()
            if row is None:
                return None
            summary, created, scenario, plan, wiring = row
            return PlanRecord(
                summary=_summary(summary, created),
                scenario=_unpack(Scenario, scenario),
                plan=_unpack(Plan, plan),
                wiring=_unpack(Wiring, wiring),
            )

    def _create(self) -> None:
        """Make the file under another name first, so that an empty one always means damage."""
        draft = self.path.with_suffix(".new")
        for leftover in (draft, journal_of(draft), journal_of(self.path)):
            leftover.unlink(missing_ok=True)
        with closing(connect(draft, "rwc")) as database:
            database.executescript(f"BEGIN; {SCHEMA} COMMIT;")
        give_to_folder_owner(draft)
        draft.rename(self.path)

    def _check(self) -> None:
        if self._pragma("application_id") != APPLICATION_ID:
            raise self._damaged("it is empty, or no Meshloom store")
        if (version := self._pragma("user_version")) != SCHEMA_VERSION:
            raise StoreError(
                f"{self.path}: the store has schema version {version}, and this Meshloom reads "
                f"{SCHEMA_VERSION}; upgrade Meshloom. The file was left as it is"
            )
        if (verdict := self._pragma("quick_check(1)")) != "ok":
            raise self._damaged(" ".join(str(verdict).split()))

    def _pragma(self, name: str) -> object:
        return self._database.execute(f"PRAGMA {name}").fetchone()[0]

    def _damaged(self, cause: str) -> StoreError:
        return StoreError(
            f"{self.path}: the store is damaged ({cause}). The file was left as it is: "
            "restore a backup with `meshloom restore`, or move it away to start without history"
        )

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
                raise self._damaged(str(error)) from None
            moved = error.sqlite_errorcode == sqlite3.SQLITE_READONLY_DBMOVED
            cause = "the file was moved or deleted" if moved else error
            raise StoreError(f"{self.path}: cannot {action} the store: {cause}") from None
        except (sqlite3.DatabaseError, zlib.error, UnicodeDecodeError) as error:
            raise self._damaged(str(error)) from None
        except ValidationError as error:
            raise self._damaged(f"a stored {error.title} is not valid") from None
        except OSError as error:
            raise StoreError(f"{self.path}: cannot {action} the store: {error.strerror}") from None


@contextmanager
def locked(store: Path) -> Iterator[None]:
    # Not SQLite's own exclusive lock, which would also shut out a backup.
    path = store.with_suffix(".lock")
    _claim(path)
    with open(path, "a", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW, 0o666)) as lock:
        give_to_folder_owner(path)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreInUse(f"{store}: another controller is using this store") from None
        yield


def journal_of(store: Path) -> Path:
    return Path(f"{store}-journal")


def _claim(path: Path) -> None:
    """Make sure that the service can write this file. SQLite would open it read-only, with no error."""
    give_to_folder_owner(path)
    if cause := foreign_owner(path):
        raise StoreError(f"{path}: cannot write the store: {cause}")


def connect(path: Path, mode: str) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    database = sqlite3.connect(address, BUSY_TIMEOUT_S, uri=True, check_same_thread=False)
    try:
        # With a rollback journal, only EXTRA makes a commit outlast a power cut.
        database.execute("PRAGMA synchronous = EXTRA")
    except sqlite3.Error:
        database.close()
        raise
    return database


def _pack(model: Model) -> bytes:
    return zlib.compress(model.model_dump_json(exclude_none=True).encode(), 1)


def _unpack(kind: type[M], blob: object) -> M:
    if not isinstance(blob, bytes):
        raise sqlite3.DataError(f"a stored {kind.__name__} has the wrong type")
    return kind.model_validate_json(zlib.decompress(blob))


def _summary(blob: object, created: float) -> PlanSummary:
    return _unpack(PlanSummary, blob).model_copy(update={"created": created})
