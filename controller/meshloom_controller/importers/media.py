"""What a link's type, or its interface's name, says about its medium."""

import re
from unicodedata import normalize

UNTYPED = "untyped"
WIFI, CABLE, TUNNEL = "wifi", "ethernet", "tunnel"
# AREDN calls radio links RF, or RRF through a remote radio, and cables DtD (device to device) or Xlink.
WIRELESS_TYPES = {WIFI, "wi-fi", "wireless", "wlan", "radio", "802.11s", "ibss", "adhoc", "rf", "rrf"}
CABLE_TYPES = {CABLE, "wired", "cable", "lan", "fiber", "fibre", "dtd", "xlink"}
TUNNEL_TYPES = {TUNNEL, "vpn", "tun", "wireguard", "fastd", "openvpn", "l2tp", "gre"}

# In this order, because mesh-vpn and mesh_lan are no radios.
_INTERFACES = (
    (TUNNEL, re.compile(r"vpn|digger|fastd|l2tp|^(?:tun|tap|wg|gre|ppp)")),
    (WIFI, re.compile(r"^(?:wl|wifi|wireless|ath|phy|radio|adhoc|ibss|mesh\d)")),
    (CABLE, re.compile(r"^(?:eth|en[ops]|br|[lw]an|mesh[-_][lw]an)")),
)


def keyword(value: object) -> str:
    """Return a word without the differences of letter case, width and punctuation that typing makes."""
    return normalize("NFKC", value).strip(" .").lower() if isinstance(value, str) else ""


def link_type(value: object) -> str:
    return keyword(value) or UNTYPED


def type_of_interface(name: object) -> str:
    word = keyword(name)
    return next((medium for medium, pattern in _INTERFACES if pattern.search(word)), UNTYPED)
