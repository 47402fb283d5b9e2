"""The shaper on a kernel that has fq_codel and SRv6."""

import shlex
import sys
from pathlib import Path

import pytest

from tests.traffic.in_kernel import CHECKS

pytestmark = [pytest.mark.guest, pytest.mark.timeout(1800)]


def test_srv6_is_shaped_with_fq_codel(machine):
    command = shlex.join([sys.executable, "-m", "tests.traffic.in_kernel", "srv6"])
    output = machine.run(f"cd {shlex.quote(str(Path(__file__).parents[2]))}; {command}", timeout=1500)
    assert "lacks: []" in output
    assert output.count("passed: ") == len(CHECKS)
