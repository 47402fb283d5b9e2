"""Why a simulated link lost traffic, judged from its counters."""

from collections.abc import Callable
from dataclasses import replace

from meshloom_testbed.ns3.results import Cause, LinkResult
from meshloom_testbed.ns3.settings import HEARD_DBM

_LOSSY = 0.02
_STRUGGLING = 0.3
"""A link is worth explaining from this share of failed attempts, even if TCP slows down to lose nothing."""
_TELLING = 0.15
"""The share of attempts that one kind of failure must take to be the cause."""
_FEW_FRAMES = 20


def explained(
    link: LinkResult,
    stated_mbps: float,
    lone_mbps: float,
    busy: float,
    heard_at_source: Callable[[str], float],
) -> LinkResult:
    """Add the cause if the link is lossy. `lone_mbps` is what its signal would carry on an empty channel."""
    drops = link.queue_drops + link.retry_drops
    # A few frames still in the queue at the end of a run are no loss.
    loses = link.loss >= _LOSSY and (
        drops or link.offered_mbps > 1.1 * lone_mbps or link.loss * link.attempts >= _FEW_FRAMES
    )
    struggles = link.failures >= max(_STRUGGLING * link.attempts, _FEW_FRAMES)
    if not loses and not struggles:
        return link
    cause, detail = _cause(link, stated_mbps, lone_mbps, busy, heard_at_source)
    return replace(link, cause=cause, detail=detail)


def _cause(
    link: LinkResult,
    stated_mbps: float,
    lone_mbps: float,
    busy: float,
    heard_at_source: Callable[[str], float],
) -> tuple[Cause, str]:
    if link.channel is None:
        return "overload", f"the cable carries {stated_mbps:g} Mbit/s"
    if lone_mbps < min(0.75 * stated_mbps, link.offered_mbps):
        return "weak_signal", (
            f"at {link.signal_dbm:.0f} dBm these radios carry {lone_mbps:g} Mbit/s, not {stated_mbps:g}"
        )
    attempts, collided = max(link.attempts, 1), sum(link.collisions.values())
    hidden = {node: count for node, count in link.collisions.items() if heard_at_source(node) < HEARD_DBM}
    if sum(hidden.values()) >= _TELLING * attempts:
        worst = max(hidden, key=hidden.__getitem__)
        return "hidden_sender", (
            f"{hidden[worst] / attempts:.0%} of frames collide with those of {worst}, "
            f"which {link.source} cannot hear"
        )
    if collided >= _STRUGGLING * attempts:
        worst = max(link.collisions, key=link.collisions.__getitem__)
        return "collisions", f"{collided / attempts:.0%} of frames collide, most with those of {worst}"
    if link.failures - collided >= _STRUGGLING * attempts:
        share = (link.failures - collided) / attempts
        return "weak_signal", f"at {link.signal_dbm:.0f} dBm, {share:.0%} of frames fail with no collision"
    return "overload", f"the channel is busy {busy:.0%} of the time at {link.source}"
