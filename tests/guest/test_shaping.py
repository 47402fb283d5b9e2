"""The shaper on a kernel that has fq_codel and SRv6."""

import pytest

from tests.traffic.in_kernel import CHECKS

pytestmark = [pytest.mark.guest, pytest.mark.timeout(1800)]


def test_srv6_is_shaped_with_fq_codel(srv6_output):
    assert "lacks: []" in srv6_output
    assert [check.__name__ for check in CHECKS if f"passed: {check.__name__} " not in srv6_output] == []
