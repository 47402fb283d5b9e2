"""A pytest plugin that keeps every core busy under xdist, and gives real-time tests the processor first.

Each group runs in order on one worker. The testbed's tests are one group, the guest's are two of about equal
length, and every other file is a group of its own.
"""

import os
from contextlib import contextmanager, suppress

import pytest

LONG_FOLDERS = ("control", "shared", "ns3", "release", "deploy", "agent", "demo")
"""These start right after the real-time groups, so that the run does not end with one worker busy."""
MOST_WORKERS = 6
NICENESS = {"testbed": -7}
"""These groups run in real time. The testbed's medium raises itself further, above its agents."""


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, because the testbed's worker mostly waits for timers."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores + 1, MOST_WORKERS)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if _is_worker(config):
        items.sort(key=_rank)
        for item in items:
            item.add_marker(pytest.mark.xdist_group(_group(item)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    group = _group(item)
    if not _is_worker(item.config) or group not in NICENESS or not hasattr(os, "sched_setaffinity"):
        return (yield)
    cores = sorted(os.sched_getaffinity(0))
    # On half of the cores, a burst of work on the testbed cannot hold up all other tests.
    with _priority(NICENESS[group], cores[len(cores) // 2 :]):
        return (yield)


@contextmanager
def _priority(niceness, cores):
    """Every process that starts within the block keeps these settings."""
    before, all_cores = os.getpriority(os.PRIO_PROCESS, 0), os.sched_getaffinity(0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, before + niceness)
        os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.setpriority(os.PRIO_PROCESS, 0, before)
        os.sched_setaffinity(0, all_cores)


def _is_worker(config):
    return hasattr(config, "workerinput")


def _group(item):
    if item.path.parent.name == "testbed" and item.get_closest_marker("kernel"):
        return "testbed"
    if item.get_closest_marker("guest"):
        return "guest-open-mesh" if "open_mesh" in item.name else "guest"
    return f"{item.path.parent.name}-{item.path.stem}"


def _rank(item):
    if _group(item) in NICENESS:
        return 0
    return 1 if item.path.parent.name in LONG_FOLDERS else 2
