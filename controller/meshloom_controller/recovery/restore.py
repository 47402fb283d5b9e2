"""Puts a backup back. It deletes nothing, and checks the backup before it changes anything."""

import os
import shutil
import tempfile
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from meshloom_controller.provision.folder import MeshFolder, explained, make_folder, write
from meshloom_controller.recovery import store_files
from meshloom_controller.recovery.archive import CONFIG, STATE, Archive, opened
from meshloom_controller.service.ownership import give_to_folder_owner
from meshloom_controller.service.settings import load_config, state_folder
from meshloom_controller.service.store import FILE_NAME
from meshloom_schemas.errors import InputError

_SQLITE_HEADER = b"SQLite format 3\0"


@dataclass(slots=True)
class Restored:
    """What `restore` put back, and where."""

    state: Path
    plans: int
    old_store: Path | None
    """Where the store that was in place now is."""
    has_config: bool = False
    """Whether the config folder was restored too."""
    notes: list[str] = field(default_factory=list)


def restore(backup: Path, config_file: Path) -> Restored:
    """Restore the store, and the config folder only if the config file is missing.

    An existing folder is left alone because an older one would make revoked credentials valid again.
    """
    config_file = config_file.absolute()
    with explained(), tempfile.TemporaryDirectory(prefix="meshloom-restore-") as work, ExitStack() as stack:
        copy, archive = Path(work, FILE_NAME), None
        with backup.open("rb") as file:
            is_bare_store = file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
        if is_bare_store:
            shutil.copyfile(backup, copy)
        else:
            archive = stack.enter_context(opened(backup))
            archive.extract(f"{STATE}/{FILE_NAME}", copy)
        plans = store_files.verify(copy.parent, shown_as=backup)
        has_config = archive is not None and not os.path.lexists(config_file)
        with ExitStack() as undo:
            if archive and has_config:
                _restore_config(archive, config_file, undo)
            state = state_folder(load_config(config_file))
            if archive and has_config and archive.manifest.config_file != config_file:
                _require_no_store(state, archive.manifest.config_file)
            done = Restored(state, plans, store_files.replace(state, copy), has_config)
            undo.pop_all()
        if archive:
            _restore_token(archive, state / "token")
            done.notes = _notes(archive, config_file)
        return done


def _restore_config(archive: Archive, config_file: Path, undo: ExitStack) -> None:
    folder, old = MeshFolder(config_file.parent), archive.manifest.config_file
    names = [name for name in archive.members if name.startswith(f"{CONFIG}/")]
    targets = {name: folder.root / name.removeprefix(f"{CONFIG}/") for name in sorted(names)}
    targets[f"{CONFIG}/{old.name}"] = config_file
    if present := [target for target in targets.values() if os.path.lexists(target)]:
        raise InputError(
            f"{config_file} is missing, but {present[0]} exists, and restore overwrites no config. "
            f"Check --config, move the folder away, or take one file from the backup with tar"
        )
    for name, target in targets.items():
        if not target.parent.is_dir():
            make_folder(target.parent, 0o755)
        undo.callback(_remove, target)
        archive.extract(name, target)
    if folder.broker_config.exists() and old.parent != folder.root:
        # Mosquitto's config holds absolute paths.
        before, after = os.fsencode(MeshFolder(old.parent).broker), os.fsencode(folder.broker)
        write(folder.broker_config, folder.broker_config.read_bytes().replace(before, after))


def _require_no_store(state: Path, origin: Path) -> None:
    """A trial restore into another folder must not replace the store of the mesh that is in use."""
    if (state / FILE_NAME).exists():
        raise InputError(
            f"the backup's config keeps its store in {state}, which has one. "
            f"To replace that store, restore with --config {origin}"
        )


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()


def _restore_token(archive: Archive, path: Path) -> None:
    """A token that is in place stays: it may have replaced one that leaked."""
    if f"{STATE}/token" in archive.members and not os.path.lexists(path):
        write(path, archive.read(f"{STATE}/token"))
        give_to_folder_owner(path)


def _notes(archive: Archive, config_file: Path) -> list[str]:
    notes = [
        f"There is no user {user!r} here, so root owns that user's files. Add the user, and chown them."
        for user in sorted(archive.unknown_users)
    ]
    if (origin := archive.manifest.config_file) != config_file:
        notes.append(f"The backup was taken from {origin}: make sure that it is the same mesh.")
    return notes
