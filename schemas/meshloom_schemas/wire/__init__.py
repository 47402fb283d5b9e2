"""Every message between controller and agents, defined once with the standard library alone.

Ports are named by MAC address, because interface names change across boots. Frequencies are in MHz.
No message depends on a router's clock. Readers ignore fields that they do not know.
"""

from meshloom_schemas.wire.fields import ForwardingMode, PortRole, Split
from meshloom_schemas.wire.hellos import Hello, Uplink
from meshloom_schemas.wire.orders import (
    MAX_TREES,
    NO_HOP,
    Beacon,
    Desired,
    Directory,
    Hop,
    Limit,
    Limits,
    Member,
    Path,
    Relay,
    SourceRoute,
    Tables,
    Tree,
    Tuning,
)
from meshloom_schemas.wire.reports import (
    Arrival,
    Block,
    FailureCode,
    Farewell,
    LinkFault,
    LinkTraffic,
    Peer,
    Port,
    PowerLimit,
    Report,
    Running,
    Traffic,
)

__all__ = [
    "MAX_TREES",
    "NO_HOP",
    "Arrival",
    "Beacon",
    "Block",
    "Desired",
    "Directory",
    "FailureCode",
    "Farewell",
    "ForwardingMode",
    "Hello",
    "Hop",
    "Limit",
    "Limits",
    "LinkFault",
    "LinkTraffic",
    "Member",
    "Message",
    "Path",
    "Peer",
    "Port",
    "PortRole",
    "PowerLimit",
    "Relay",
    "Report",
    "Running",
    "SourceRoute",
    "Split",
    "Tables",
    "Traffic",
    "Tree",
    "Tuning",
    "Uplink",
]

Message = Report | Farewell | Desired | Limits | Directory | Beacon | Hello
