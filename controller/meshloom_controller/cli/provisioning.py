"""`meshloom init` and `meshloom credentials`."""

import shlex
import socket
from pathlib import Path
from typing import Annotated

import typer

from meshloom_controller.provision.folder import MeshFolder
from meshloom_controller.text import printable
from meshloom_schemas.errors import InputError
from meshloom_schemas.topics import DEFAULT_PREFIX

_RESTART = "Restart the broker to end the old login: systemctl restart mosquitto"

app = typer.Typer()


@app.command()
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
        int, typer.Option(min=1, max=65533, help="The first of the broker's three ports.")
    ] = 8883,
    prefix: Annotated[str, typer.Option(help="The first levels of this mesh's topics.")] = DEFAULT_PREFIX,
    renew_broker: Annotated[
        bool, typer.Option("--renew-broker", help="Only make the broker a new certificate, for each --host.")
    ] = False,
) -> None:
    """Write commented config for the controller, the broker and the agents, with TLS and access rules."""
    from meshloom_controller.provision import mesh

    where = MeshFolder(folder.absolute())
    if renew_broker:
        if not host:
            raise InputError("--renew-broker needs a --host for each name that routers use")
        mesh.renew_broker(where, host)
        _say(f"The broker's certificate is now for {', '.join(host)}.", "Restart the broker to use it.")
        return
    hosts = host or [socket.gethostname()]
    notes = mesh.create(where, hosts, port, prefix)
    _say(
        f"Wrote config and certificates to {where.root}. Routers will connect to {hosts[0]}.",
        *notes,
        "",
        f"Start the broker:      mosquitto -c {_quoted(where.broker_config)}",
        f"Start the controller:  meshloom controller --config {_quoted(where.controller_config)}",
        f"List mesh interfaces in {where.agent_template}, then",
        f"add each router:       meshloom credentials NODE --folder {_quoted(where.root)}",
    )


@app.command()
def credentials(
    node: Annotated[str, typer.Argument(help="The router's id.")],
    folder: Annotated[Path, typer.Option(help="The folder that `meshloom init` made.")] = Path(),
    password: Annotated[bool, typer.Option("--password", help="Make a password, not a certificate.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Revoke what the node has, and make new.")
    ] = False,
    revoke: Annotated[bool, typer.Option("--revoke", help="Only revoke what the node has.")] = False,
) -> None:
    """Make a router's credentials and config, in a folder to copy onto it."""
    from meshloom_controller.provision import nodes

    where = MeshFolder(folder.absolute())
    if revoke:
        if password or replace:
            raise InputError("--revoke makes nothing new, so it goes without --password and --replace")
        nodes.revoke(where, node)
        _say(f"Revoked the credentials of {node}.", _RESTART)
        return
    bundle = nodes.issue(where, node, password=password, replace=replace)
    _say(
        f"Wrote a {'password' if password else 'certificate'} and agent.toml for {node} to {bundle}",
        "Set its prefixes in agent.toml, and copy these files to /etc/meshloom on the router.",
    )
    if replace:
        _say(_RESTART)
    elif password:
        _say("Make the broker read the password: systemctl reload mosquitto")


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))


def _say(*lines: str) -> None:
    print("\n".join(map(printable, lines)))
