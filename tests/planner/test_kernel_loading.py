"""What a first run does, from an empty cache."""

import time
from threading import Event, Timer

import psutil
import pytest

from meshloom_controller.solving import SolveCancelled, Solver
from meshloom_testbed import generator

pytestmark = [pytest.mark.integration, pytest.mark.timeout(900)]

CROWDED = generator.lab(30, 12, channels=4, mbps=(2, 4))


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))


def test_a_one_off_solver_compiles_only_when_needed_and_stops_the_clock_for_it():
    notices = []
    with Solver(on_compile=lambda: notices.append(time.monotonic())) as solver:
        solver.wait_until_ready()
        solver.solve(generator.paper(10, 4, 2), time_limit=120)
        assert notices == []
        plan = solver.solve(CROWDED, time_limit=10)
        assert (len(notices), plan.method) == (1, "search")
        assert plan.solve_seconds >= time.monotonic() - notices[0] - 1
    with Solver() as daemon:
        daemon.wait_until_ready()
        assert daemon.solve(CROWDED, time_limit=10).method == "search"


def test_a_daemon_plans_on_while_the_kernel_compiles_at_low_priority():
    def compilers():
        family = psutil.Process().children(recursive=True)
        return [each for each in family if "meshloom_controller.solving.kernel" in each.cmdline()]

    with Solver() as solver:
        solver.wait_until_ready()
        assert solver.solve(CROWDED, time_limit=10).method == "first_fit"
        cancel = Event()
        Timer(2.0, cancel.set).start()
        with pytest.raises(SolveCancelled):
            solver.solve(CROWDED, time_limit=10, wait_for_kernel=True, cancel=cancel)
        deadline = time.monotonic() + 120
        while not (found := [each for each in compilers() if each.nice() > psutil.Process().nice()]):
            assert time.monotonic() < deadline
            time.sleep(0.1)
    while found[0].is_running() and found[0].status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline + 120
        time.sleep(0.1)
