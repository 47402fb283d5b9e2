import subprocess
import sys
from pathlib import Path

LOGGER = """
import os, structlog
from meshloom_controller.service.logs import OUTPUT, configure_logging

configure_logging("info", "text")
print(OUTPUT.warnings())
structlog.get_logger().info("first")
structlog.get_logger().exception("second")
print(*OUTPUT.warnings())
full = os.dup(2)
os.dup2(1, 2)
structlog.get_logger().warning("room again")
os.dup2(full, 2)
"""


def test_a_full_disk_loses_lines_and_says_so_but_stops_nothing():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-u", "-c", LOGGER], stdout=subprocess.PIPE, stderr=full, text=True
        )
    before, after, recovered = done.stdout.splitlines()
    assert (done.returncode, before) == (0, "[]")
    assert after == "the log could not be written (No space left on device), and lost 2 lines"
    assert "room again" in recovered
