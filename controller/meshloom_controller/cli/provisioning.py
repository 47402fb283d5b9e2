"""`meshloom init` and `meshloom credentials`, in one group with the other commands for a server."""

import socket
from pathlib import Path
from typing import Annotated

import typer

from meshloom_controller.cli import recovering, renewing
from meshloom_controller.cli.local import Folder, broker_command, mesh_folder, quoted, say
from meshloom_controller.provision.folder import MeshFolder
from meshloom_schemas.errors import InputError
from meshloom_schemas.topics import DEFAULT_PREFIX

PANEL = "Set up and maintain a server"
app = typer.Typer()


@app.command(rich_help_panel=PANEL)
def init(
    folder: Annotated[Path, typer.Argument(help="Where to write, such as /etc/meshloom.")] = Path(),
    host: Annotated[
        list[str] | None,
        typer.Option(
            help="The broker's name or address, as routers reach it. Repeat it for more.",
            show_default="this machine's name",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65533,
            help="The first of the broker's three ports.",
            show_default="8883; in /etc, the next free",
        ),
    ] = None,
    http_port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, help="The controller's HTTP port.", show_default="9750; in /etc, the next free"
        ),
    ] = None,
    prefix: Annotated[str, typer.Option(help="The first levels of this mesh's topics.")] = DEFAULT_PREFIX,
    renew_broker: Annotated[
        bool, typer.Option("--renew-broker", help="The same as `meshloom renew broker`.")
    ] = False,
) -> None:
    """Write commented config for the controller, the broker and the agents, with TLS and access rules."""
    from meshloom_controller.provision import mesh, ports

    if renew_broker:
        renewing.broker(folder, host)
        return
    where, hosts = MeshFolder(folder.absolute()), host or [socket.gethostname()]
    port, http_port, notes = ports.choose(where, port, http_port)
    notes += mesh.create(where, hosts, port, prefix, http_port)
    config = quoted(where.controller_config)
    if where.service_state:
        start = [
            f"Start it:              systemctl enable --now {where.unit('broker')} {where.unit('controller')}"
        ]
    else:
        start = [
            f"Start the broker:      mosquitto -c {quoted(where.broker_config)}",
            f"Start the controller:  meshloom controller --config {config}",
        ]
    say(
        f"Wrote config and certificates to {where.root}. Routers will connect to {hosts[0]}.",
        f"Routers use ports {port} and {port + 1}, the controller {port + 2}, and the map {http_port}.",
        *notes,
        "",
        *start,
        f"Test the broker:       meshloom doctor --config {config}",
        f"List mesh interfaces in {where.agent_template}, then",
        f"add each router:       meshloom credentials NODE --folder {quoted(where.root)}",
    )


@app.command(rich_help_panel=PANEL)
def credentials(
    node: Annotated[str, typer.Argument(help="The router's id.")],
    folder: Folder = None,
    password: Annotated[bool, typer.Option("--password", help="Make a password, not a certificate.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Revoke what the node has, and make new.")
    ] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Only revoke what the node has.")] = False,
    like: Annotated[
        str | None, typer.Option(metavar="NODE", help="Start from this node's agent.toml, as for a renaming.")
    ] = None,
) -> None:
    """Make a router's credentials and config, in a folder to copy onto it."""
    from meshloom_controller.provision import nodes

    where = mesh_folder(folder)
    restart = f"Restart the broker to end the old login{broker_command(where, 'restart')}"
    if revoke:
        if password or replace or like:
            raise InputError(
                "--revoke makes nothing new, so it goes without --password, --replace and --like"
            )
        nodes.revoke(where, node)
        say(f"Revoked the credentials of {node}.", restart)
        return
    bundle = nodes.issue(where, node, password=password, replace=replace, like=like)
    say(
        f"Wrote a {'password' if password else 'certificate'} and agent.toml for {node} to {bundle}",
        "Check its prefixes in agent.toml, and copy these files to /etc/meshloom on the router.",
    )
    if replace:
        say(restart)
    elif password:
        say(f"Make the broker read the password{broker_command(where, 'reload')}")


app.add_typer(renewing.app, name="renew", rich_help_panel=PANEL)
for command in (recovering.doctor, recovering.backup, recovering.restore):
    app.command(rich_help_panel=PANEL)(command)
