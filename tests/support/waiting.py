"""Waiting on state, with a patience that a loaded machine does not use up."""

import time
from pathlib import Path

STOLEN_SHARE = 0.1
MEASUREMENTS = 5


def eventually(check, seconds=90):
    """Return the first true result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.1)
    return result


def without_stolen_time(measure):
    """Return a measurement of rates from a time in which the hypervisor left this machine its processors.

    An emulated medium stands still with them. If no such time comes, the least disturbed one counts.
    """
    results = []
    for _ in range(MEASUREMENTS):
        before, result = _processor_ticks(), measure()
        ticks = [now - then for now, then in zip(_processor_ticks(), before, strict=True)]
        results.append((ticks[-1] / sum(ticks), result))
        if results[-1][0] < STOLEN_SHARE:
            break
    return min(results)[1]


def _processor_ticks():
    """The last of these is the stolen time."""
    return [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
