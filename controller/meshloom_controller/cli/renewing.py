"""`meshloom renew`."""

from enum import StrEnum
from typing import Annotated

import typer

from meshloom_controller.cli.local import Folder, broker_command, mesh_folder, say
from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.text import counted

app = typer.Typer(
    no_args_is_help=True, help="Renew a certificate or the access rules. For a router, see `credentials`."
)


class Step(StrEnum):
    start = "start"
    switch = "switch"
    finish = "finish"


@app.command()
def broker(
    folder: Folder = None,
    host: Annotated[
        list[str] | None, typer.Option(help="A name or address to add. Repeat it for more.")
    ] = None,
    drop_host: Annotated[list[str] | None, typer.Option(help="A name or address to take out.")] = None,
) -> None:
    """Give the broker a new key and certificate. It keeps its names, and routers need no change."""
    from meshloom_controller.provision import renewal

    where = mesh_folder(folder)
    names = renewal.renew_broker(where, host or (), drop_host or ())
    say(f"The broker's certificate is now for {', '.join(names.hosts)}.")
    if host and names.kept:
        say(
            f"It keeps {', '.join(names.kept)}, which routers may still use. "
            "To take one out: meshloom renew broker --drop-host NAME"
        )
    for name, files in names.missing.items():
        say(f"Warning: it lacks {name}. These configs use that, and will not connect: {', '.join(files)}")
    _restart(where)


@app.command()
def controller(folder: Folder = None) -> None:
    """Give the controller a new key and certificate. The broker then refuses the old one."""
    from meshloom_controller.provision import renewal

    where = mesh_folder(folder)
    renewal.renew_controller(where)
    say("Wrote a new controller.crt and controller.key. The controller reads them when it next connects.")
    _restart(where)


@app.command()
def authority(
    step: Annotated[Step, typer.Argument(help="The steps go in this order.")], folder: Folder = None
) -> None:
    """Replace the certificate authority, in three steps between which routers stay connected."""
    from meshloom_controller.provision import renewal

    where = mesh_folder(folder)
    if step is Step.start:
        nodes = renewal.start_authority(where)
        say(f"Both authorities are now trusted. Wrote files for {counted(len(nodes), 'router')}.")
        _restart(where)
        say(
            f"Then copy *.crt and *.key from {where.nodes}/NODE to each router, and restart its agent.",
            "When all have them: meshloom renew authority switch",
        )
    elif step is Step.switch:
        renewal.switch_authority(where)
        say("The broker's certificate is now from the new authority.")
        _restart(where)
        say(
            "A router that stays offline lacks its new files. To go back: meshloom renew authority start",
            "When all are online: meshloom renew authority finish",
        )
    else:
        renewal.finish_authority(where)
        say("The old authority is deleted.")
        _restart(where)
        say("Routers trust the old authority as a broker until they get ca.crt once more. Take a new backup.")


@app.command()
def rules(folder: Folder = None) -> None:
    """Add the access rules that this version needs to the broker's, as after an upgrade."""
    from meshloom_controller.provision.rules import add_missing
    from meshloom_controller.service.settings import load_config
    from meshloom_schemas.topics import Topics

    where = mesh_folder(folder)
    if added := add_missing(where, Topics(load_config(where.controller_config).mqtt.prefix)):
        say(f"Added to {where.broker / 'acl'}:", *(f"  {rule}" for rule in added))
        say(f"Make the broker read them{broker_command(where, 'reload')}")
    else:
        say("The access rules are up to date.")


def _restart(folder: MeshFolder) -> None:
    say(f"Restart the broker{broker_command(folder, 'restart')}")
