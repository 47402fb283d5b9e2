"""The names and numbers that Meshloom takes in the kernel. The agent changes only what has one."""

DEVICE = "meshloom0"
UDP_PORT = 4790
DEVICE_TYPE = f"type vxlan external gpe udp6zerocsumrx dstport {UDP_PORT} srcport {UDP_PORT} {UDP_PORT + 1}"
"""One source port, so that a relay's connection tracking keeps one entry for each path."""
NFT_NAME = "meshloom"
NFT_TABLE = f"inet {NFT_NAME}"
LOADED_SET = "loaded"
"""The nft set of the next hops that were sent traffic lately."""
PROTOCOL = 77
BABEL_PROTOCOL = 42

MAIN_TABLE = 254
LABEL_TABLE = 7700
PREFIX_TABLE = 7701
"""Holds each destination's first path. Path number k, counted from 0, is in the table k above it."""
MAX_PATHS = 254
SKIP_TABLE = PREFIX_TABLE + MAX_PATHS
"""Makes every segment local, so that the kernel passes over those that a detour has left unused."""
TABLES = range(LABEL_TABLE, SKIP_TABLE + 1)

MARK_SHIFT = 24
MARK_MASK = 0xFF << MARK_SHIFT
"""The top byte of the firewall mark holds a packet's path number, or one of these two."""
TUNNELLED, SKIPPING = 0xFF, 0xFE
"""A packet that came through the mesh, and one that also has SRv6 segments to skip."""

LABEL_OVERHEAD = 56
"""IPv6, UDP and VXLAN-GPE headers."""
MAX_PORT_MTU = 2304
"""What an 802.11 frame holds."""


def srv6_overhead(segments: int) -> int:
    return 48 + 16 * segments
