"""What `setup` is asked for, and the steps that it finds necessary."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from meshloom_agent.config import Config
from meshloom_agent.shell import Shell
from meshloom_agent.uci import Value

DEFAULT_MESH_ID = "meshloom"
NEEDS_SECRET = "give --passphrase-file, or --open for a mesh without encryption"
NEEDS_COUNTRY = "give --country, such as --country DE"


@dataclass(frozen=True, slots=True)
class Choices:
    """What only the operator knows. Whatever is left out keeps the router's present value."""

    country: str | None = None
    mesh_id: str | None = None
    passphrase: str | None = field(default=None, repr=False)
    open: bool = False
    dns: tuple[str, ...] = ()
    radios: dict[str, str] = field(default_factory=dict)
    """UCI's radio for an interface."""


@dataclass(frozen=True, slots=True)
class Router:
    """The machine that is being set up, and the agent's config for it."""

    config: Config
    shell: Shell
    root: Path = Path("/")

    def path(self, absolute: str) -> Path:
        return self.root / absolute.lstrip("/")

    @property
    def is_openwrt(self) -> bool:
        return self.path("/etc/openwrt_release").exists()


@dataclass(frozen=True, slots=True)
class Change:
    """One setting and its new value. None removes it."""

    kind: Literal["uci", "file", "unit"]
    place: str
    """UCI's package.section or package.section.option, a file's path, or a systemd unit's name."""
    value: Value | None
    identity: str = ""
    """For a UCI section without a name: what tells it from the others, should their order change."""


@dataclass(frozen=True, slots=True)
class Step:
    """Something that is wrong, and how it is mended. `doctor` prints the same findings."""

    finding: str
    changes: tuple[Change, ...] = ()
    by_hand: tuple[str, ...] = ()
    """Commands that the operator runs, because they could not be undone."""
    needs: str = ""
    """What the operator must say or do before it can be mended."""
    essential: bool = True
    """The mesh does not work without it."""
