"""The forwarder's packet tests in the mode srv6, on a kernel that is sure to send it."""

import shlex
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.guest, pytest.mark.timeout(1800)]

# They share one mesh, so the one that needs fresh counters comes first.
TESTS = [
    "test_offered_bytes_count_what_enters_here_even_if_it_is_dropped",
    "test_an_unchanged_pass_only_reads",
    "test_diagnosis_of_a_sound_router_leaves_no_trace",
    "test_full_size_packets_cross_from_routers_and_hosts_on_trees_and_on_flows",
    "test_tcp_crosses_a_split_by_packet",
    "test_routers_in_label_mode_relay_and_receive_the_other_mode",
    "test_a_change_of_routes_and_a_restart_lose_no_packet",
    "test_a_packet_dies_between_two_routers_that_each_send_it_to_the_other",
    "test_the_gateway_carries_the_default_route_over_a_split",
]


def test_srv6_passes_the_packet_tests_of_label_mode(machine):
    command = shlex.join([sys.executable, "-m", "tests.forwarding.in_guest", *TESTS])
    output = machine.run(f"cd {shlex.quote(str(Path(__file__).parents[2]))}; {command}", timeout=1500)
    print(output)
    assert output.count("passed: ") == len(TESTS)
