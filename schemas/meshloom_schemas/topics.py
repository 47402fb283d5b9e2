"""MQTT topics. A node's identity is its place in the topic, which the broker's ACLs protect."""

from dataclasses import dataclass
from urllib.parse import quote, unquote

DEFAULT_PREFIX = "meshloom"

RESERVED = "meshloom:"
"""Starts the user names that no node can have, because a colon in a node's id is written %3A."""
CONTROLLER_USER = f"{RESERVED}controller"


def node_segment(node: str) -> str:
    """Return a node id as one topic level. It is also the node's user name on the broker."""
    return quote(node, safe="")


@dataclass(frozen=True, slots=True)
class Topics:
    prefix: str = DEFAULT_PREFIX

    def __post_init__(self) -> None:
        if (
            not all(self.prefix.split("/"))
            or set(self.prefix) & set("+#$% ")
            or not self.prefix.isprintable()
        ):
            raise ValueError(f"{self.prefix!r} is no topic prefix: use names joined by '/', without + # $ %")

    def report(self, node: str) -> str:
        return self.of_user(node_segment(node), "report")

    def farewell(self, node: str) -> str:
        return self.of_user(node_segment(node), "farewell")

    def desired(self, node: str) -> str:
        return self.of_user(node_segment(node), "desired")

    def limits(self, node: str) -> str:
        return self.of_user(node_segment(node), "limits")

    def every(self, kind: str) -> str:
        """Return the filter for one kind of message from all nodes."""
        return self.of_user("+", kind)

    @property
    def directory(self) -> str:
        return f"{self.prefix}/v1/directory"

    @property
    def beacon(self) -> str:
        return f"{self.prefix}/v1/controller"

    def parse(self, topic: str) -> tuple[str, str] | None:
        """Return the node and the kind of a node's topic, or None for any other topic."""
        start = f"{self.prefix}/v1/node/"
        segment, _, kind = topic.removeprefix(start).partition("/")
        node = unquote(segment)
        # Accept only one encoding of each id. Otherwise two user names could report as the same node.
        return (node, kind) if topic.startswith(start) and node and node_segment(node) == segment else None

    def of_user(self, user: str, kind: str) -> str:
        """Return a topic by the broker's user name, which is not encoded again."""
        return f"{self.prefix}/v1/node/{user}/{kind}"
