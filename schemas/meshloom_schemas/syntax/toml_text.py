"""TOML, for the agent too, so with the standard library alone.

The standard parser keeps no positions, so lines are found by a scan of headers and keys.
"""

import re
import tomllib
from collections import Counter
from functools import partial

from meshloom_schemas.errors import InputError
from meshloom_schemas.syntax.document import TOO_DEEP, Document, Place, lookalike_in, nearest_line

_STEP = r"""[\w-]+|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_KEY = rf"(?:{_STEP})(?:\s*\.\s*(?:{_STEP}))*"
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_KEY})\s*\]\]?\s*(?:#.*)?$")
_ASSIGNMENT = re.compile(rf"\s*({_KEY})\s*=")
# tomllib takes quadratic time and memory over the parts of one dotted key.
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])[ \t]*+(?:(?>{_STEP})[ \t]*+\.[ \t]*+){{32}}")


def looks_like_toml(first_line: str) -> bool:
    return bool(_HEADER.match(first_line) or _ASSIGNMENT.match(first_line))


def parse_toml(text: str, origin: str) -> Document:
    if long_key := _LONG_KEY.search(text):
        line = text.count("\n", 0, long_key.end()) + 1
        raise InputError(f"{origin}:{line}: a key has more than 32 dotted parts")
    try:
        return Document(tomllib.loads(text), origin, partial(_line_of, text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text, origin)) from None
    except RecursionError:
        raise InputError(f"{origin}: {TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{origin}: a number has too many digits") from None


def _explain(message: str, text: str, origin: str) -> str:
    lines = text.split("\n")
    position = re.search(r"\(at line (\d+), column (\d+)\)$", message)
    number, column = map(int, position.groups()) if position else (len(lines), len(lines[-1]) + 1)
    line, cause = lines[number - 1], message[0].lower() + message.rpartition(" (at ")[0][1:200]
    if cause.startswith("cannot overwrite") and (key := _ASSIGNMENT.match(line)):
        cause = f"repeated key {key[1]!r:.60}"
    elif "\\" in line and ("escape" in cause or "hex" in cause):
        cause += "; put a Windows path in single quotes"
    elif re.search(r"=\s*0\d", line):
        cause = "a number cannot start with 0; put an id in quotes"
    elif re.search(r"=\s*\d+,\d+\s*$", line):
        cause = "write a decimal point, not a comma"
    elif cause == "invalid value":
        cause += "; text needs quotes, and true and false are in lower case"
    return f"{origin}:{number}:{column}: not valid TOML: {lookalike_in(line[column - 1 : column]) or cause}"


def _line_of(text: str, place: Place) -> int | None:
    lines: dict[Place, int] = {}
    rows: Counter[Place] = Counter()
    table: Place = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            found = table = _open_table(_steps(header[2]), header[1] == "[[", rows)
        elif assignment := _ASSIGNMENT.match(line):
            found = (*table, *_steps(assignment[1]))
        else:
            continue
        for end in range(len(found)):
            lines.setdefault(found[: end + 1], number)
    return nearest_line(lines, place)


def _open_table(steps: list[str], adds_row: bool, rows: Counter[Place]) -> Place:
    """Return a header's place. A name that stands for an array of tables means its latest row."""
    table: Place = ()
    for depth, step in enumerate(steps, 1):
        table = (*table, step)
        rows[table] += adds_row and depth == len(steps)
        if rows[table]:
            table = (*table, rows[table] - 1)
    return table


def _steps(key: str) -> list[str]:
    return [step.strip("\"'") for step in re.findall(_STEP, key)]
