"""The name under which people see a node whose config gives no label."""

import re

from meshloom_schemas.limits import MAX_NODE_ID_LENGTH

_STOCK_HOST_NAMES = ("openwrt", "lede", "localhost", "debian", "ubuntu", "raspberrypi", "(none)")
_ADDRESS_OR_NUMBER = re.compile(r"(?=.*[0-9])(?:[0-9a-f]{6,}|[0-9a-f]*(?:[:.-][0-9a-f]*){2,}|[0-9]+)")


def default_label(node: str, host_name: str) -> str:
    """Return the host name if the id is only an address or a number, and somebody has named the router."""
    name = host_name.lower()
    is_chosen = name.partition(".")[0] not in _STOCK_HOST_NAMES and not _ADDRESS_OR_NUMBER.fullmatch(name)
    if is_chosen and host_name.isprintable() and _ADDRESS_OR_NUMBER.fullmatch(node.lower()):
        return host_name[:MAX_NODE_ID_LENGTH]
    return ""
