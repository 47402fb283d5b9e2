import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

import psutil
import pytest

from meshloom_controller.planning.model.network import Network
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.model.verify import verify
from meshloom_controller.solving import SolveCancelled, SolveFailed, Solver, SolverClosed
from meshloom_testbed import generator
from tests.support.mixed_scenarios import mesh

pytestmark = pytest.mark.integration

EASY = generator.paper(10, 4, 2)
HARD = generator.paper(200, 80, 3)


def workers(parent=None):
    children = (parent or psutil.Process()).children()
    return [child for child in children if "meshloom_controller.solving.worker" in child.cmdline()]


def wait_until_gone(process):
    deadline = time.monotonic() + 60
    while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def solver():
    with Solver(on_compile=lambda: None) as solver:
        solver.wait_until_ready()
        yield solver
    assert workers() == []


def works_again(solver):
    solver.wait_until_ready()
    return solver.solve(EASY, time_limit=120).optimal


def test_one_worker_serves_many_solves_and_outlives_an_unplannable_one(solver):
    before = workers()
    with pytest.raises(Unplannable, match="keep_connected"):
        solver.solve(mesh([("ab", 1)], nodes={"a": {"radios": 0}}, keep_connected=True).scenario)
    assert works_again(solver)
    assert workers() == before


def test_a_worker_that_dies_leaves_its_best_plan(solver, caplog):
    seen = []

    def kill(plan):
        seen.append(plan)
        for worker in workers():
            worker.kill()

    result = solver.solve(HARD, time_limit=120, on_progress=kill)
    assert result.routes == seen[-1].routes
    assert verify(Network(HARD), result).valid
    assert "worker died" in caplog.text
    assert works_again(solver)


def test_a_worker_that_hangs_before_any_plan_is_replaced_and_a_plan_still_comes(solver):
    [hung] = workers()
    hung.send_signal(signal.SIGSTOP)
    # Larger than a pipe's buffer, so that handing it over blocks too.
    scenario = generator.city(400)
    assert verify(Network(scenario), solver.solve(scenario, time_limit=1)).valid
    wait_until_gone(hung)
    assert works_again(solver)


def test_a_worker_that_died_while_idle_is_replaced(solver):
    [worker] = workers()
    worker.kill()
    # It shows as a zombie before its last thread has ended, and until then its parent takes it for alive.
    with suppress(ChildProcessError):
        os.waitid(os.P_PID, worker.pid, os.WEXITED | os.WNOWAIT)
    assert solver.solve(EASY, time_limit=120).optimal


def test_a_cancelled_solve_leaves_the_worker_ready_for_the_next(solver):
    assert works_again(solver)
    before, cancel = workers(), Event()
    with pytest.raises(SolveCancelled):
        solver.solve(HARD, time_limit=3600, on_progress=lambda _: cancel.set(), cancel=cancel)
    with pytest.raises(SolveCancelled):
        solver.solve(HARD, time_limit=3600, cancel=cancel)
    assert verify(Network(EASY), solver.solve(EASY, time_limit=120)).valid
    assert workers() == before


def test_a_breakdown_is_not_taken_for_an_unplannable_scenario(solver, monkeypatch):
    def out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("meshloom_controller.planning.planner.quick_plan", out_of_memory)
    workers()[0].send_signal(signal.SIGSTOP)
    with pytest.raises(SolveFailed, match="MemoryError"):
        solver.solve(EASY, time_limit=0.1)


def test_closing_from_another_thread_ends_a_solve(solver):
    under_way = Event()
    with ThreadPoolExecutor() as pool:
        solving = pool.submit(solver.solve, HARD, time_limit=250, on_progress=lambda _: under_way.set())
        assert under_way.wait(120)
        solver.close()
        with pytest.raises(SolverClosed):
            solving.result(60)
    with pytest.raises(SolverClosed):
        solver.solve(EASY)


def test_the_worker_outlives_the_thread_that_made_the_solver():
    with ThreadPoolExecutor() as pool:
        solver = pool.submit(Solver, lambda: None).result()
        solver.wait_until_ready()
    with solver:
        before = workers()
        assert works_again(solver)
        assert workers() == before


def test_a_killed_parent_leaves_no_orphan_even_if_the_worker_hangs():
    script = (
        "from meshloom_controller.solving import Solver\n"
        "solver = Solver(lambda: None); solver.wait_until_ready(); print(flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as parent:
        parent.stdout.readline()
        [worker] = workers(psutil.Process(parent.pid))
        os.kill(worker.pid, signal.SIGSTOP)
        parent.kill()
    wait_until_gone(worker)
