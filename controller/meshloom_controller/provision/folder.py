"""The folder that `meshloom init` makes, and how files in it are written."""

import fcntl
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from meshloom_schemas.errors import InputError

PUBLIC, SECRET = 0o644, 0o600
ENTRIES = (
    "controller.toml",
    "agent-template.toml",
    "ca.crt",
    "controller.crt",
    "controller.key",
    "authority",
    "broker",
    "nodes",
)
"""All that `meshloom init` puts into the folder."""

SYSTEM_BROKER_CONFIGS = Path("/etc/mosquitto/conf.d")
_UNDER_SYSTEMD = re.compile(r"/etc/meshloom(?:-([A-Za-z0-9_][A-Za-z0-9_.-]*))?")


@dataclass(frozen=True, slots=True)
class MeshFolder:
    root: Path

    @property
    def controller_config(self) -> Path:
        return self.root / "controller.toml"

    @property
    def agent_template(self) -> Path:
        return self.root / "agent-template.toml"

    @property
    def authority(self) -> Path:
        return self.root / "authority"

    @property
    def broker(self) -> Path:
        return self.root / "broker"

    @property
    def broker_config(self) -> Path:
        return self.broker / "mosquitto.conf"

    @property
    def nodes(self) -> Path:
        return self.root / "nodes"

    @property
    def service_state(self) -> Path | None:
        """The state folder that the systemd unit provides, if a unit reads this folder."""
        return Path("/var/lib", self.root.name) if _UNDER_SYSTEMD.fullmatch(str(self.root)) else None

    def unit(self, part: str) -> str | None:
        """Name the systemd unit that runs the "broker" or the "controller" of this folder, if one does."""
        match = _UNDER_SYSTEMD.fullmatch(str(self.root))
        return match and f"meshloom-{part}" + (f"@{match[1]}" if match[1] else "")

    @property
    def shared_broker_link(self) -> Path | None:
        """The link that loads this mesh's config into the system's own mosquitto, if there is one."""
        links = SYSTEM_BROKER_CONFIGS.glob("*.conf")
        ours = os.path.realpath(self.broker_config)
        return next((link for link in links if os.path.realpath(link) == ours), None)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other commands out, so that two at once cannot lose a password or a revocation."""
        with explained():
            if not self.authority.is_dir():
                raise InputError(f"{self.root}: `meshloom init` did not make this folder; see --folder")
            handle = os.open(self.authority, os.O_RDONLY)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX)
                yield
            finally:
                os.close(handle)


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or 'cannot write'}: {error.strerror}") from None


def write(path: Path, content: str | bytes, mode: int = SECRET) -> None:
    """Write a whole file or none. One that exists keeps its owner and mode, so its reader keeps access."""
    handle, draft = tempfile.mkstemp(dir=path.parent, prefix=".new-")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            if path.exists():
                old = path.stat()
                os.fchown(handle, old.st_uid, old.st_gid)
                mode = old.st_mode
            os.fchmod(handle, mode & 0o777)
            os.fsync(handle)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)


def make_folder(path: Path, mode: int) -> None:
    path.mkdir(parents=True)
    path.chmod(mode)
