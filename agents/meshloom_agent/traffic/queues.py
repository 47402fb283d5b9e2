"""The `tc` lines for a source's queues. No I/O.

Each limited destination has a slot: one htb class at its limit, which its leaves share. One leaf is for
interactive packets, and the others are for bulk. A packet that nft gives no class passes unshaped.
"""

from dataclasses import dataclass

from meshloom_agent.forwarding import names

ROOT = 0x7700
IFB = "meshloom1"
"""SRv6 packets never pass the tunnel device, so the ports send them through this one."""
REDIRECT_PREFERENCE = 7700
CLASSES_PER_SLOT = 16
INTERACTIVE = 1
"""The place of that leaf within a slot. The slot's own class has place 0."""
FIFOS = 8
"""Without fq_codel, flows are hashed over this many queues."""

_INTERACTIVE_SHARE = 0.25
_QUEUE_S, _FQ_CODEL_QUEUE_S = 0.03, 0.2
_BURST_S, _PRIORITY_BURST_S = 0.02, 0.2
_LARGEST_FRAME = 2400
_LEAST_BITS = 8000
_ETHERNET_HEADER = 14


def class_id(slot: int, place: int) -> str:
    return f"{ROOT:x}:{slot * CLASSES_PER_SLOT + place:x}"


@dataclass(frozen=True, slots=True)
class Queues:
    device: str
    mtu: int
    has_fq_codel: bool

    @property
    def bulk(self) -> range:
        """The places of a slot's bulk leaves."""
        return range(INTERACTIVE + 1, INTERACTIVE + 1 + (1 if self.has_fq_codel else FIFOS))

    @property
    def leaves(self) -> range:
        return range(INTERACTIVE, self.bulk.stop)

    def add_root(self) -> str:
        # Limits count the packets inside the tunnel, so the least that SRv6 adds is taken off again.
        headers = f"stab overhead -{_ETHERNET_HEADER + names.srv6_overhead(1)} " if self.device == IFB else ""
        return f"qdisc replace dev {self.device} root handle {ROOT:x}: {headers}htb"

    def set_slot(self, slot: int, mbps: float, priority: int, *, is_new: bool) -> list[str]:
        bits = max(round(mbps * 1e6), _LEAST_BITS)
        # A stream with priority is often video, which sends a whole picture at once.
        burst = self._bytes(bits, _PRIORITY_BURST_S if priority > 0 else _BURST_S, packets=2)
        device, own = f"dev {self.device}", class_id(slot, 0)
        ceiling = f"ceil {bits}bit cburst {burst} quantum {self.mtu}"
        rate = f"rate {bits}bit burst {burst}"
        lines = [f"class replace {device} parent {ROOT:x}: classid {own} htb {rate} {ceiling}"]
        for place in self.leaves:
            leaf, handle = class_id(slot, place), f"{slot * CLASSES_PER_SLOT + place:x}:"
            # htb serves a leaf that is within its own rate before any that has to borrow.
            assured = round(bits * _INTERACTIVE_SHARE) if place == INTERACTIVE else _LEAST_BITS // FIFOS
            lines += [
                f"class replace {device} parent {own} classid {leaf} htb rate {assured}bit "
                f"burst {self.mtu} {ceiling}",
                # This tbf limits no rate. It cuts up the 64 KB packets that offloading makes.
                f"qdisc replace {device} parent {leaf} handle {handle} tbf rate 1tbit "
                f"burst {_LARGEST_FRAME} limit {self._bytes(bits, _QUEUE_S, packets=5)}",
            ]
            if self.has_fq_codel:
                lines.append(f"qdisc replace {device} parent {handle}1 {self._fq_codel(bits, is_new)}")
        return lines

    def delete(self, minors: list[int]) -> list[str]:
        """Leaves go before the class that holds them."""
        return [f"class del dev {self.device} classid {ROOT:x}:{each:x}" for each in sorted(minors)[::-1]]

    def _fq_codel(self, bits: int, is_new: bool) -> str:
        # A target under one packet's time would make CoDel drop from a queue that cannot be shorter.
        target_us = max(5000, round(1.5 * self.mtu * 8e6 / bits))
        packets = min(self._bytes(bits, _FQ_CODEL_QUEUE_S, packets=32) // self.mtu, 10240)
        fixed = " flows 128" if is_new else ""
        return f"fq_codel limit {packets} target {target_us}us interval {95_000 + target_us}us{fixed}"

    def _bytes(self, bits: int, seconds: float, packets: int) -> int:
        return min(max(round(bits * seconds / 8), packets * self.mtu), 1 << 28)


def redirect(port: str, own_network: str, to: str = IFB) -> list[str]:
    """Send the tunnel packets that this router made, and none that it relays, through the ifb."""
    return [
        f"qdisc replace dev {port} clsact",
        f"filter add dev {port} egress pref {REDIRECT_PREFERENCE} protocol ipv6 "
        f"u32 match ip6 src {own_network} action mirred egress redirect dev {to}",
    ]
