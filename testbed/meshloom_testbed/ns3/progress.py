"""Progress on stderr: one line that is redrawn on a terminal, and a line now and then elsewhere."""

import sys
import time

_LOG_EVERY_S = 5.0


class ProgressLine:
    def __init__(self) -> None:
        self._what = ""
        self._logged_at = 0.0

    def __call__(self, what: str, share: float) -> None:
        text = f"{what}: {share:.0%}" if share else f"{what}..."
        if sys.stderr.isatty():
            print(f"\r\x1b[K{text if share < 1 else ''}", end="", file=sys.stderr, flush=True)
        elif share < 1 and (what != self._what or time.monotonic() >= self._logged_at + _LOG_EVERY_S):
            self._what, self._logged_at = what, time.monotonic()
            print(text, file=sys.stderr, flush=True)
