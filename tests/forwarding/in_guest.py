"""Runs the shaper's checks and tests of this folder in the mode srv6. Pytest is too slow in the guest."""

import pickle
import sys
import tempfile
import time
import traceback
from contextlib import closing
from pathlib import Path

from tests.forwarding import test_detours, test_kernel_state, test_packets
from tests.support.diamond import Diamond
from tests.traffic.in_kernel import CHECKS, Shaped

# They share one mesh. The one that needs fresh counters comes first, and the one that adds routes last.
TESTS = [
    test_packets.test_offered_bytes_count_what_enters_here_even_if_it_is_dropped,
    test_kernel_state.test_an_unchanged_pass_only_reads,
    test_kernel_state.test_diagnosis_of_a_sound_router_leaves_no_trace,
    test_packets.test_full_size_packets_cross_from_routers_and_hosts_on_trees_and_on_flows,
    test_packets.test_tcp_crosses_a_split_by_packet,
    test_packets.test_routers_in_label_mode_relay_and_receive_the_other_mode,
    test_packets.test_a_change_of_routes_and_a_restart_lose_no_packet,
    test_packets.test_a_packet_dies_between_two_routers_that_each_send_it_to_the_other,
    test_packets.test_the_gateway_carries_the_default_route_over_a_split,
    test_detours.test_full_size_packets_go_around_a_cut_at_the_source_and_at_a_relay,
    test_detours.test_an_srv6_packet_skips_its_segments_for_the_detour,
    test_detours.test_traffic_for_a_dead_gateway_goes_to_another_and_its_own_does_not_loop,
    test_detours.test_beside_babeld_plans_come_first_and_what_has_no_live_path_follows_its_routes,
]


def run_all(checks, subject):
    for check in checks:
        began = time.monotonic()
        try:
            check(subject)
        except Exception:
            traceback.print_exc()
        else:
            print(f"passed: {check.__name__} in {time.monotonic() - began:.0f} s", flush=True)


if __name__ == "__main__":
    test_detours.LAID_OUT.update(pickle.loads(Path(sys.argv[1]).read_bytes()))
    with tempfile.TemporaryDirectory() as folder, closing(Diamond(Path(folder), "srv6")) as mesh:
        shaped = Shaped(mesh)
        print(f"lacks: {shaped.read(1, 'diagnose')}", flush=True)
        run_all(CHECKS, shaped)
    with tempfile.TemporaryDirectory() as folder, closing(Diamond(Path(folder), "srv6")) as mesh:
        run_all(TESTS, mesh)
