"""`meshloom doctor`, `meshloom backup` and `meshloom restore`."""

from pathlib import Path
from typing import Annotated

import typer

from meshloom_controller.cli.local import Config, say
from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.text import counted
from meshloom_schemas.errors import InputError


def doctor(config: Config) -> None:
    """Test the broker's logins, access rules and certificates. It is safe on a mesh in use."""
    import asyncio

    from meshloom_controller.service.doctor import examine
    from meshloom_controller.service.settings import check_secrets, load_config

    check_secrets(settings := load_config(config))
    findings = asyncio.run(examine(settings, MeshFolder(config.absolute().parent)))
    say(*(f"{finding.verdict:9}{finding.text}" for finding in findings))
    if any(finding.verdict == "FAULT" for finding in findings):
        raise typer.Exit(1)


def backup(
    target: Annotated[str, typer.Argument(help="A file to write, or a folder for a file with a dated name.")],
    config: Config,
) -> None:
    """Save the store, the config and the keys in one file. The controller may be running."""
    from meshloom_controller.recovery.backup import back_up

    # Path drops the slash that marks a folder.
    if target.endswith("/") and not Path(target).is_dir():
        raise InputError(f"{target}: there is no such folder")
    made = back_up(config, Path(target))
    say(
        f"Saved the store, with {counted(made.plans, 'plan')}, and the config folder to {made.path}",
        *(f"Not saved, as it lies outside the config's folder: {path}" for path in made.left_out),
        "The file holds the mesh's keys. Keep a copy on another machine, where only you can read it.",
    )


def restore(
    file: Annotated[
        Path, typer.Argument(help="A file from `meshloom backup`, or a copy of meshloom.sqlite.")
    ],
    config: Config,
) -> None:
    """Put a backup's store back and, if the config is missing, its folder too. Stop the controller first."""
    from meshloom_controller.recovery import restore as recovery

    done, folder = recovery.restore(file, config), MeshFolder(config.absolute().parent)
    say(f"Restored the store, with {counted(done.plans, 'plan')}, to {done.state}")
    if done.old_store:
        say(f"The store that was there is now {done.old_store}")
    if done.has_config:
        say(f"Restored {folder.root}. Credentials that were revoked after the backup must be revoked again.")
    else:
        say(f"The config and the credentials in {folder.root} were left as they are.")
    unit = folder.unit("controller")
    say(
        *done.notes,
        f"Start the controller{f': systemctl start {unit}' if unit else '.'}",
        "If `meshloom status` then shows standby, the mesh has run newer plans: run `meshloom take-over`.",
    )
