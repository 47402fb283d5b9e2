"""Settings for every tier."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.support.scheduling"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Under CI a missing tool must fail the run, not quietly shrink it."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped under CI: {report.longrepr}"
    return report


def pytest_ignore_collect(collection_path):
    """tests/shared checks reference data from outside the project, so it runs only where that is given."""
    if collection_path == Path(__file__).parent / "shared" and not os.environ.get("MESHLOOM_SHARED"):
        return True
    return None
