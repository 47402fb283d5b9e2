"""The worker process: requests come on standard input, and plans go back on standard output.

It survives an unplannable scenario and a cancelled solve. After any error it dies, and its parent starts a
clean one.
"""

import gc
import importlib
import os
import pickle
import queue
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import BinaryIO

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Hooks
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.planner import plan
from meshloom_controller.solving.kernel import OnDemandKernel, PreloadedKernel
from meshloom_controller.solving.lifetime import die_with_parent
from meshloom_controller.solving.messages import Message, Planned, Request, Signal, Trouble, Work

_MOST_THREADS = 8
_INTERRUPT_SECONDS = 0.01
_MODULES: dict[Work, tuple[str, ...]] = {
    "exclusive": ("bounds", "solvers.exclusive.exact"),
    "search": ("bounds", "solvers.anneal.schedule"),
    "repair": ("bounds", "relabel", "solvers.repair.steps", "model.weights"),
}


class _Cancelled(Exception):
    pass


class _Solve:
    """A request, and the means to end it from the listening thread."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.ended = threading.Event()
        self._cancelled = False
        self._interrupt: Callable[[], object] = lambda: None

    def now(self) -> float:
        """Every solver reads the clock often, so this is where a cancelled one stops."""
        if self._cancelled:
            raise _Cancelled
        return time.monotonic()

    def on_native_solve(self, interrupt: Callable[[], object]) -> None:
        self._interrupt = interrupt

    def cancel(self) -> None:
        self._cancelled = True
        # A library's solver forgets an interruption that comes just before it starts.
        while not self.ended.wait(_INTERRUPT_SECONDS):
            self._interrupt()


def main() -> None:
    die_with_parent()
    send = _sender()
    requests: queue.SimpleQueue[_Solve] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), requests), daemon=True).start()
    # Loading makes many objects that stay for good. Searching them for garbage took a fifth of start-up.
    gc.disable()
    kernel = _load_solvers(send)
    gc.freeze()
    gc.enable()
    send(Signal.READY)
    while True:
        send(_answer(requests.get(), kernel, send))


def _load_solvers(send: Callable[[Message], None]) -> OnDemandKernel | PreloadedKernel:
    on_demand = "--on-demand" in sys.argv
    for work, modules in _MODULES.items():
        for name in modules if work in sys.argv or not on_demand else ():
            importlib.import_module(f"meshloom_controller.planning.{name}")
    return OnDemandKernel(send, expected="search" in sys.argv) if on_demand else PreloadedKernel()


def _answer(
    solve: _Solve, kernel: OnDemandKernel | PreloadedKernel, send: Callable[[Message], None]
) -> Message:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    budget = Budget(
        clock=lambda: solve.now() - kernel.seconds_compiling,
        deadline=solve.request.deadline - kernel.seconds_compiling,
        threads=min(cores, _MOST_THREADS),
        on_native_solve=solve.on_native_solve,
    )
    hooks = Hooks(
        on_plan=lambda better: send(Planned(better, final=False)),
        on_refused=lambda text: send(Trouble(text)),
        kernel_ready=kernel.ready,
    )
    try:
        if solve.request.wait_for_kernel and isinstance(kernel, PreloadedKernel):
            budget = replace(budget, deadline=budget.deadline + kernel.wait(solve.now, send))
        return Planned(plan(solve.request.job, budget, hooks), final=True)
    except Unplannable as error:
        return error
    except _Cancelled:
        return Signal.CANCELLED
    finally:
        solve.ended.set()


def _sender() -> Callable[[Message], None]:
    """Take over standard output, so that nothing a library prints can get among the messages."""
    stream = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: Message) -> None:
        try:
            stream.write(pickle.dumps(message))
            stream.flush()
        except BrokenPipeError:
            os._exit(0)

    return send


def _listen(stream: BinaryIO, requests: queue.SimpleQueue[_Solve]) -> None:
    solve = None
    try:
        while True:
            order = pickle.load(stream)
            if isinstance(order, Request):
                requests.put(solve := _Solve(order))
            elif solve:
                solve.cancel()
    finally:
        # The parent has gone, and a solve under way is of no use to anyone.
        os._exit(0)


if __name__ == "__main__":
    main()
