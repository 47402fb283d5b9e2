"""When the worker loads the compiled search kernel. Run as a module, this compiles it at low priority."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable

from meshloom_controller.solving.kernel_cache import kernel_is_cached, warm_up
from meshloom_controller.solving.lifetime import die_with_parent
from meshloom_controller.solving.messages import Compiled, Message, Signal


class PreloadedKernel:
    """Loaded ahead of need. A solve waits for the compiler only if it asks to."""

    seconds_compiling = 0.0

    def __init__(self) -> None:
        self._loaded = threading.Event()
        if kernel_is_cached():
            warm_up()
            self._loaded.set()
        else:
            threading.Thread(target=self._compile_aside, name="kernel-compiler", daemon=True).start()

    def ready(self) -> bool:
        return self._loaded.is_set()

    def wait(self, now: Callable[[], float], send: Callable[[Message], None]) -> float:
        """Wait until the kernel is loaded, and return the seconds. Reading the clock may cancel the wait."""
        if self.ready():
            return 0.0
        began = now()
        send(Signal.COMPILING)
        while not self._loaded.wait(0.01):
            now()
        send(Compiled(seconds := now() - began))
        return seconds

    def _compile_aside(self) -> None:
        command = [sys.executable, "-P", "-m", "meshloom_controller.solving.kernel"]
        subprocess.run(command, stdin=subprocess.DEVNULL, check=False)
        # Where no cache can be written, this compiles once more, in this thread.
        warm_up()
        self._loaded.set()


class OnDemandKernel:
    """Compiled only by a solve that needs it, whose clock stops meanwhile."""

    def __init__(self, send: Callable[[Message], None], *, expected: bool) -> None:
        self._send = send
        self._loaded = False
        self.seconds_compiling = 0.0
        if expected and kernel_is_cached():
            warm_up()

    def ready(self) -> bool:
        if self._loaded or kernel_is_cached():
            warm_up()
        else:
            began = time.monotonic()
            self._send(Signal.COMPILING)
            warm_up()
            self.seconds_compiling = time.monotonic() - began
            self._send(Compiled(self.seconds_compiling))
        self._loaded = True
        return True


def _compile() -> None:
    die_with_parent()
    os.nice(19)
    warm_up()


if __name__ == "__main__":
    _compile()
