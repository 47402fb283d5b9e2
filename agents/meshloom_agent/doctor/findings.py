"""What a check yields: a verdict and a sentence."""

from collections.abc import Iterator

OK, NOTE, PROBLEM = "ok", "note", "PROBLEM"
Findings = Iterator[tuple[str, str]]
