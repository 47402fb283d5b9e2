"""Steps as the shell commands that would carry them out, for the operator to read."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from posixpath import dirname

from meshloom_agent.setup.steps import Change, Step
from meshloom_agent.setup.store import activation, mode_of, uci_lines, uci_packages

HIDDEN = "PASSPHRASE"


def script(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        yield comment(step.finding + (f": {step.needs}" if step.needs else ""))
        yield from step.by_hand
        for change in step.changes:
            yield from _commands(_without_secret(change))
    changes = [change for step in steps for change in step.changes]
    closing = [*(["uci", "commit", package] for package in uci_packages(changes)), *activation(changes)]
    if closing:
        yield comment("put the changes into effect")
        yield from map(shlex.join, closing)


def comment(text: str) -> str:
    """A name from the router's settings must not begin a line of its own."""
    return "# " + "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _commands(change: Change) -> Iterator[str]:
    if change.kind == "uci":
        # A list is replaced by deleting it first, and it may be absent.
        for line in uci_lines(change):
            yield f"uci -q {line} || true" if line.startswith("delete") else f"uci {line}"
    elif change.kind == "file" and change.value is None:
        yield f"rm {shlex.quote(change.place)}"
    elif change.kind == "file":
        path = shlex.quote(change.place)
        yield f"mkdir -p {shlex.quote(dirname(change.place))}"
        yield f"touch {path} && chmod {mode_of(change.place):o} {path}"
        yield f"cat > {path} <<'END'\n{change.value}END"


def _without_secret(change: Change) -> Change:
    if not isinstance(change.value, str):
        return change
    if change.kind == "uci" and change.place.endswith(".key"):
        return replace(change, value=HIDDEN)
    return replace(change, value=re.sub(r"(?m)^(\s*(?:\w*password|psk)=).*", rf'\1"{HIDDEN}"', change.value))
