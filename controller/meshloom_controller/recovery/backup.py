"""Takes a backup, also while the controller runs."""

import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from meshloom_controller.provision.folder import ENTRIES, MeshFolder, explained
from meshloom_controller.recovery import store_files
from meshloom_controller.recovery.archive import CONFIG, STATE, Manifest, is_archive, write_archive
from meshloom_controller.service.settings import load_config, state_folder
from meshloom_controller.service.store import FILE_NAME
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.errors import InputError


@dataclass(frozen=True, slots=True)
class Backup:
    """What `back_up` wrote."""

    path: Path
    plans: int
    left_out: list[Path]
    """Files that the config names, outside its folder."""


def back_up(config_file: Path, target: Path) -> Backup:
    """Write the whole backup or nothing. In a folder it gets a dated name; an earlier backup is replaced."""
    config, config_file = load_config(config_file), config_file.absolute()
    folder, state = MeshFolder(config_file.parent), state_folder(config)
    with explained(), ExitStack() as stack:
        if target.is_dir():
            target /= f"{folder.root.name or 'meshloom'}-{datetime.now():%Y%m%d-%H%M%S}.tar.gz"
        elif not target.parent.is_dir():
            raise InputError(f"{target.parent}: there is no such folder")
        elif target.exists() and not (target.is_file() and is_archive(target)):
            raise InputError(f"{target} exists and is no Meshloom backup, so it was left alone")
        inside, outside = _config_files(folder, config_file, config)
        if any(target.resolve().is_relative_to(path.resolve()) for path in inside):
            raise InputError(f"{target}: a backup cannot lie in a folder that it saves")
        # Beside the target, so that the last step is a rename, and closed to others, as it holds keys.
        work = Path(stack.enter_context(_work_folder(target.parent)))
        store_files.copy(state / FILE_NAME, work / FILE_NAME)
        plans = store_files.verify(work, shown_as=state / FILE_NAME)
        members = {f"{STATE}/{FILE_NAME}": work / FILE_NAME}
        if (state / "token").exists():
            members[f"{STATE}/token"] = state / "token"
        members |= {f"{CONFIG}/{path.relative_to(folder.root)}": path for path in inside}
        if folder.authority.is_dir():
            stack.enter_context(folder.locked())
        with (work / "draft").open("wb") as file:
            os.fchmod(file.fileno(), 0o600)
            write_archive(file, Manifest(config_file=config_file), members)
            file.flush()
            os.fsync(file.fileno())
        (work / "draft").replace(target)
    return Backup(target, plans, outside)


def _work_folder(parent: Path) -> "tempfile.TemporaryDirectory[str]":
    try:
        return tempfile.TemporaryDirectory(dir=parent, prefix=".meshloom-backup-")
    except OSError as error:
        raise InputError(f"{parent}: cannot write there: {error.strerror}") from None


def _config_files(
    folder: MeshFolder, config_file: Path, config: ControllerConfig
) -> tuple[list[Path], list[Path]]:
    """Return what to save from the config's folder, and what the config names elsewhere."""
    of_init = [folder.root / name for name in ENTRIES] if folder.authority.is_dir() else []
    named = [
        value for section in (config.mqtt, config.http) for _, value in section if isinstance(value, Path)
    ]
    outside = [
        path
        for path in named
        if not path.is_relative_to(folder.root) or ".." in path.relative_to(folder.root).parts
    ]
    paths = dict.fromkeys([config_file, *of_init, *named])
    return [path for path in paths if path not in outside and path.exists()], outside
