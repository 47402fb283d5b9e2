"""Why the agent could not do what it was told."""

from dataclasses import dataclass

from meshloom_schemas.wire import FailureCode


@dataclass(frozen=True, slots=True)
class Failure:
    code: FailureCode
    text: str
    port: str | None = None
    """The MAC of the radio concerned."""
