"""The backup file: a tar archive under gzip, so that `tar` alone can also take a file out of it.

It holds a manifest, the store and the token under `state/`, and the config folder under `config/`.
"""

import gzip
import io
import os
import pwd
import shutil
import tarfile
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from pydantic import BaseModel, ValidationError

from meshloom_schemas.errors import InputError

MANIFEST = "meshloom-backup.json"
STATE, CONFIG = "state", "config"
_DAMAGE = (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, KeyError, ValidationError)


class Manifest(BaseModel):
    version: Literal[1] = 1
    config_file: Path
    """Where the controller's config was."""


def write_archive(file: IO[bytes], manifest: Manifest, members: Mapping[str, Path]) -> None:
    """Links are saved as what they point to, since their targets may be gone at a restore."""
    with tarfile.open(fileobj=file, mode="w:gz", compresslevel=1, dereference=True) as archive:
        text, entry = manifest.model_dump_json().encode(), tarfile.TarInfo(MANIFEST)
        entry.size, entry.mtime = len(text), int(time.time())
        archive.addfile(entry, io.BytesIO(text))
        for name, path in members.items():
            archive.add(path, name)


def is_archive(path: Path) -> bool:
    with suppress(*_DAMAGE), tarfile.open(path, "r:gz") as archive:
        first = archive.next()
        return first is not None and first.name == MANIFEST
    return False


class Archive:
    """A backup file that is open for reading."""

    def __init__(self, archive: tarfile.TarFile) -> None:
        self._archive = archive
        self.members = {member.name: member for member in archive}
        for name, member in self.members.items():
            if (
                name.startswith("/")
                or ".." in PurePosixPath(name).parts
                or not (member.isreg() or member.isdir())
            ):
                raise tarfile.TarError(f"{name!r} is no plain file or folder within it")
        self.manifest = Manifest.model_validate_json(self.read(MANIFEST))
        self.unknown_users: set[str] = set()
        """Owners of extracted files who have no account on this machine."""

    def read(self, name: str) -> bytes:
        return self._open(name).read()

    def extract(self, name: str, target: Path) -> None:
        """Create a file or folder that does not exist, with the member's mode and owner."""
        member = self.members[name]
        if member.isdir():
            target.mkdir(mode=0o700)
        else:
            with open(target, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                shutil.copyfileobj(self._open(name), file)
                file.flush()
                os.fsync(file.fileno())
        target.chmod(member.mode & 0o777)
        if os.geteuid() == 0 and member.uname:
            # By name, because system users get other numbers on another machine.
            try:
                account = pwd.getpwnam(member.uname)
            except KeyError:
                self.unknown_users.add(member.uname)
            else:
                os.lchown(target, account.pw_uid, account.pw_gid)

    def _open(self, name: str) -> IO[bytes]:
        file = self._archive.extractfile(self.members[name])
        if file is None:
            raise tarfile.TarError(f"{name} is no file")
        return file


@contextmanager
def opened(path: Path) -> Iterator[Archive]:
    try:
        # Only reading to the end makes gzip compare its checksum.
        with gzip.open(path) as whole:
            while whole.read(1 << 20):
                pass
        with tarfile.open(path, "r:gz") as archive:
            yield Archive(archive)
    except ValidationError:
        raise InputError(f"{path}: a newer Meshloom wrote this backup, or it is damaged") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: this is no Meshloom backup, or it is damaged ({error})") from None
