"""What the commands that work on this machine's files share."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.text import printable

Config = Annotated[
    Path, typer.Option(metavar="FILE", envvar="MESHLOOM_CONFIG", help="The controller's config.")
]
Folder = Annotated[
    Path | None,
    typer.Option(help="The folder that `meshloom init` made.", show_default="this one, or MESHLOOM_CONFIG's"),
]


def mesh_folder(given: Path | None) -> MeshFolder:
    folder = MeshFolder((given or Path()).absolute())
    if given is None and not folder.authority.is_dir() and (config := os.environ.get("MESHLOOM_CONFIG")):
        return MeshFolder(Path(config).absolute().parent)
    return folder


def broker_command(folder: MeshFolder, action: Literal["reload", "restart"]) -> str:
    """End a sentence that asks to reload or restart the broker, with the command if it is known."""
    if unit := "mosquitto" if folder.shared_broker_link else folder.unit("broker"):
        return f": systemctl {action} {unit}"
    return ": reload mosquitto, with SIGHUP." if action == "reload" else "."


def quoted(path: Path) -> str:
    return shlex.quote(str(path))


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)
