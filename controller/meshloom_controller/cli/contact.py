"""What the operator's commands need from the controller's config, also when the rest of it is broken."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from meshloom_controller.service.settings import anchored
from meshloom_schemas.config import ControllerConfig
from meshloom_schemas.errors import InputError
from meshloom_schemas.files import load, validate
from meshloom_schemas.limits import MAX_FILE_BYTES
from meshloom_schemas.text import read_text


class _AnyKeys(BaseModel):
    model_config = ConfigDict(extra="allow")


def salvage(path: Path) -> ControllerConfig | None:
    """Return a config with only `state_dir` and `[http]` from the file, or None if they are in doubt.

    A guess could reach another mesh's controller on the same machine.
    """
    try:
        data = _parsed(path)
        # A port outside these two tables may be the HTTP port under a misspelt or lost heading.
        others = [data, *(table for name, table in data.items() if name not in ("http", "mqtt"))]
        if any(isinstance(table, dict) and "port" in table for table in others):
            return None
        needed = {key: data[key] for key in ("state_dir", "http") if key in data}
        return anchored(validate(ControllerConfig, needed, str(path)), path)
    except (InputError, OSError):
        return None


def _parsed(path: Path) -> dict[str, Any]:
    try:
        return load(_AnyKeys, path).model_dump()
    except InputError:
        if path.suffix.lower() != ".toml":
            raise
    try:
        text = read_text(path)
    except InputError:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise
        # One stray byte, as in a comment, need not hide the address.
        text = path.read_text("utf-8", "replace")
    return _line_by_line(text.replace("\N{NO-BREAK SPACE}", " "))


def _line_by_line(text: str) -> dict[str, Any]:
    """Read TOML that has a syntax error, skipping the lines that do not concern the HTTP server."""
    tables: dict[str, dict[str, Any]] = {}
    name = ""
    for line in text.splitlines():
        if line.lstrip().startswith("["):
            name = line.partition("#")[0].strip("[] \t") or "unnamed"
            continue
        table = tables.setdefault(name, {})
        try:
            values = tomllib.loads(line[:1000])
        except (ValueError, RecursionError):
            if name == "http" or "http" in line or (name != "mqtt" and line.lstrip().startswith("port")):
                raise InputError("the HTTP settings cannot be read") from None
        else:
            if table.keys() & values.keys() & {"host", "port", "http", "state_dir"}:
                raise InputError("an address is given twice")
            table |= values
    if not any(tables.values()):
        raise InputError("no line can be read")
    return tables.pop("", {}) | tables
