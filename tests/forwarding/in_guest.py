"""Runs the named tests of this folder in the mode srv6, on one mesh. Pytest is too slow in the guest."""

import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.forwarding import test_kernel_state, test_packets
from tests.support.diamond import Diamond

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, closing(Diamond(Path(folder), "srv6")) as mesh:
        for name in sys.argv[1:]:
            began = time.monotonic()
            (getattr(test_packets, name, None) or getattr(test_kernel_state, name))(mesh)
            print(f"passed: {name} in {time.monotonic() - began:.0f} s", flush=True)
