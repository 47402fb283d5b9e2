"""The worker process: requests come on standard input, and plans go back on standard output.

It catches no error but Unplannable. After any other it dies, and its parent starts a clean one.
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
from typing import BinaryIO

from meshloom_controller.planning.budget import Budget
from meshloom_controller.planning.job import Hooks
from meshloom_controller.planning.model.solution import Unplannable
from meshloom_controller.planning.planner import plan
from meshloom_controller.solving.kernel import OnDemandKernel, PreloadedKernel
from meshloom_controller.solving.lifetime import die_with_parent
from meshloom_controller.solving.messages import Message, Planned, Request, Signal, Trouble, Work

_MOST_THREADS = 8
_MODULES: dict[Work, tuple[str, ...]] = {
    "exclusive": ("bounds", "solvers.exclusive.exact"),
    "search": ("bounds", "solvers.anneal.schedule"),
    "repair": ("bounds", "relabel", "solvers.repair.steps"),
}


def main() -> None:
    die_with_parent()
    send = _sender()
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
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
    request: Request, kernel: OnDemandKernel | PreloadedKernel, send: Callable[[Message], None]
) -> Message:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    budget = Budget(
        clock=lambda: time.monotonic() - kernel.seconds_compiling,
        deadline=request.deadline - kernel.seconds_compiling,
        threads=min(cores, _MOST_THREADS),
    )
    hooks = Hooks(
        on_plan=lambda better: send(Planned(better, final=False)),
        on_refused=lambda text: send(Trouble(text)),
        kernel_ready=kernel.ready,
    )
    try:
        return Planned(plan(request.job, budget, hooks), final=True)
    except Unplannable as error:
        return error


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


def _listen(stream: BinaryIO, requests: queue.SimpleQueue[Request]) -> None:
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        # The parent has gone, and a solve under way is of no use to anyone.
        os._exit(0)


if __name__ == "__main__":
    main()
