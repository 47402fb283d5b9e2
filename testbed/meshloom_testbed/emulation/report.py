"""A testbed's status in words."""

from meshloom_testbed.emulation.status import LinkDamage, NodeStatus, PortStatus, Status


def describe_start(status: Status) -> str:
    lines = [f"Testbed {status.name}: {len(status.nodes)} nodes, control: {status.control}"]
    if status.url:
        lines += [
            f"Map and API: {status.url}",
            f"For `meshloom status` and the like: export MESHLOOM_URL={status.url}"
            f" MESHLOOM_TOKEN_FILE={status.token_file}",
        ]
    return "\n".join(lines)


def describe(status: Status) -> str:
    rows = [("NODE", "AGENT", "ROUTER", "HOST", "PORTS"), *(_row(*item) for item in status.nodes.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    ]
    services = [f"{name.capitalize() + ':':<12} {state}" for name, state in status.services.items()]
    damage = ["", *map(_damage, status.damage)] if status.damage else []
    return "\n".join([describe_start(status), *services, "", *table, *damage])


def _row(name: str, node: NodeStatus) -> tuple[str, ...]:
    ports = " ".join(_port(*item) for item in node.ports.items()) if node.on else "switched off"
    return name, node.agent, node.address, node.host_address, ports


def _port(name: str, port: PortStatus) -> str:
    if port.role == "wired":
        return name
    return f"{name}={port.channel or 'retuning'}" + (f"({port.fault})" if port.fault else "")


def _damage(link: LinkDamage) -> str:
    parts = (link.cut and "cut", link.mbps and f"{link.mbps:g} Mbit/s", link.loss and f"{link.loss:.1%} lost")
    return f"{link.source} -> {link.target}: {', '.join(part for part in parts if part)}"
