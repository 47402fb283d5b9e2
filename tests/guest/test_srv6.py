"""The forwarder's packet and detour tests in the mode srv6, on a kernel that is sure to send it."""

import pytest

from tests.forwarding.in_guest import TESTS

pytestmark = [pytest.mark.guest, pytest.mark.timeout(1800)]


def test_srv6_passes_the_packet_tests_of_label_mode(srv6_output):
    assert [test.__name__ for test in TESTS if f"passed: {test.__name__} " not in srv6_output] == []
