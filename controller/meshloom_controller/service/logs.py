"""Structured logs. Repeats are limited, senders' text is escaped, and a failed write stops nothing."""

import logging
import os
import sys
import time
from collections.abc import Hashable
from io import UnsupportedOperation

import structlog
from structlog.typing import EventDict, Processor

from meshloom_controller.text import counted, printable

WINDOW_S = 60.0
LOSS_SHOWN_S = 3600.0
"""How long the warning about lost lines stays after the last one."""

SILENT = logging.Logger("silent", logging.CRITICAL + 1)
"""For libraries that would quote raw requests, tokens included. Their failures reach us as exceptions."""


class LogOutput:
    """Writes lines to standard error, and counts those that it cannot write, as on a full disk."""

    def __init__(self) -> None:
        self._lost = 0
        self._lost_at = float("-inf")
        self._cause = ""
        self._is_mid_line = False

    def warnings(self) -> list[str]:
        if time.monotonic() - self._lost_at > LOSS_SHOWN_S:
            return []
        return [f"the log could not be written ({self._cause}), and lost {counted(self._lost, 'line')}"]

    def msg(self, line: str) -> None:
        try:
            self._write(f"{line}\n")
        except OSError as error:
            self._lost, self._lost_at = self._lost + 1, time.monotonic()
            self._cause = error.strerror or str(error)

    debug = info = warning = error = critical = exception = msg

    def _write(self, text: str) -> None:
        try:
            descriptor = sys.stderr.fileno()
        except UnsupportedOperation:
            sys.stderr.write(text)
            return
        # Unbuffered: Python would keep a line that failed, and exit with status 120 because of it.
        data = b"\n" * self._is_mid_line + text.encode(sys.stderr.encoding, "backslashreplace")
        while data:
            data = data[os.write(descriptor, data) :]
            self._is_mid_line = bool(data)


OUTPUT = LogOutput()


def configure_logging(level: str, style: str) -> None:
    render: list[Processor]
    if style == "json":
        render = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    else:
        # The default traceback prints local variables, and those hold secrets.
        plain = structlog.dev.plain_traceback
        console = structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain)
        render = [_escape, console]
    structlog.configure(
        processors=[structlog.processors.add_log_level, structlog.processors.TimeStamper("iso"), *render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: OUTPUT,
    )
    logging.basicConfig(handlers=[_IntoStructlog()], level=logging.WARNING, force=True)


class _IntoStructlog(logging.Handler):
    """Gives the solver's and the libraries' warnings the same format."""

    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().log(record.levelno, record.getMessage(), exc_info=record.exc_info)


def _escape(_logger: object, _method: str, entry: EventDict) -> EventDict:
    return {key: printable(value) if isinstance(value, str) else value for key, value in entry.items()}


class Throttle:
    """Lets each subject be logged once a minute, and no more than `most` subjects in that minute."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._logged: set[Hashable] = set()
        self._until = float("-inf")
        self._skipped = 0

    def admit(self, subject: Hashable, now: float) -> dict[str, int] | None:
        """Return None for a line to skip, or else the fields that count the lines skipped before it."""
        if now >= self._until:
            self._logged.clear()
            self._until = now + WINDOW_S
        if subject in self._logged or len(self._logged) >= self._most:
            self._skipped += 1
            return None
        self._logged.add(subject)
        skipped, self._skipped = self._skipped, 0
        return {"similar_not_logged": skipped} if skipped else {}
