"""Agents of the first release give a failure only in words. This is the one place that reads them."""

from dataclasses import replace

from meshloom_schemas.wire import FailureCode, Report

_RADIO_FAILURES = {
    "may": FailureCode.CHANNEL_NOT_ALLOWED,
    "refused": FailureCode.RETUNE_REFUSED,
    "was": FailureCode.WRONG_CHANNEL,
}
"""By the word after the interface's name, as in "mesh0 refused 5220 MHz"."""


def with_failure_code(report: Report) -> Report:
    running = report.running
    if running.failure or not running.error:
        return report
    first, second, *_ = [*running.error.split(), "", ""]
    mac = next((port.mac for port in report.ports if port.name == first), None)
    if first == "forwarding:":
        running = replace(running, failure=FailureCode.FORWARDING)
    elif mac and second in _RADIO_FAILURES:
        running = replace(running, failure=_RADIO_FAILURES[second], failed_port=mac)
    return replace(report, running=running)
