"""The worker process as its parent sees it. No call here can be blocked by a worker that hangs."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence

from meshloom_controller.solving.messages import Message, Request, Signal


class WorkerProcess:
    def __init__(self, arguments: Sequence[str]) -> None:
        self.started = time.monotonic()
        self.ready = False
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[Request | Signal] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._has_hung_up = False
        self._spawned = threading.Event()
        threading.Thread(target=self._attend, args=(arguments,), name="solver-reader", daemon=True).start()
        self._spawned.wait()
        threading.Thread(target=self._write, name="solver-writer", daemon=True).start()

    @property
    def alive(self) -> bool:
        # While the reader waits for the process, `poll` calls it alive, whatever has become of it.
        return self._process is not None and self._process.poll() is None and not self._has_hung_up

    def send(self, order: Request | Signal) -> None:
        self._outbox.put(order)

    def receive(self, until: float | None) -> Message | None:
        """Return the next message, or None once the monotonic clock reaches `until`."""
        try:
            message = self._inbox.get(timeout=None if until is None else max(0.0, until - time.monotonic()))
        except queue.Empty:
            return None
        if message is Signal.GONE:
            self._inbox.put(message)
        self.ready |= message is Signal.READY
        return message

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()

    def _attend(self, arguments: Sequence[str]) -> None:
        # Linux ends the worker with the thread that started it, so this long-lived one must.
        command = [sys.executable, "-P", "-m", "meshloom_controller.solving.worker", *arguments]
        pipe = subprocess.PIPE
        # No solver needs BLAS threads, and they spin when they start.
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
        with (
            contextlib.suppress(OSError, EOFError, pickle.UnpicklingError),
            # In a group of its own, so that Ctrl-C reaches the parent alone.
            subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, process_group=0) as process,
        ):
            self._process = process
            self._spawned.set()
            assert process.stdout
            try:
                while True:
                    self._inbox.put(pickle.load(process.stdout))
            finally:
                self._has_hung_up = True
        self._spawned.set()
        self._inbox.put(Signal.GONE)
        self._outbox.put(Signal.GONE)

    def _write(self) -> None:
        # The reader reports a worker that has gone.
        with contextlib.suppress(OSError, ValueError):
            while (order := self._outbox.get()) is not Signal.GONE and self._process and self._process.stdin:
                self._process.stdin.write(pickle.dumps(order))
                self._process.stdin.flush()
