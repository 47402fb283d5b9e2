"""Read scenario, plan and config files, in JSON, YAML or TOML."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from meshloom_schemas.complaints import explain
from meshloom_schemas.errors import InputError
from meshloom_schemas.scenario import Scenario
from meshloom_schemas.syntax.document import Document
from meshloom_schemas.syntax.json_text import parse_json
from meshloom_schemas.syntax.toml_text import looks_like_toml, parse_toml
from meshloom_schemas.syntax.yaml_text import parse_yaml
from meshloom_schemas.text import read_text

M = TypeVar("M", bound=BaseModel)
Parser = Callable[[str, str], Document]

_PARSERS: dict[str, Parser] = {
    ".json": parse_json,
    ".yaml": parse_yaml,
    ".yml": parse_yaml,
    ".toml": parse_toml,
}
_EXPORT = re.compile(
    r'"type"\s*:\s*"NetworkGraph"|"(?:source_tq|lastHopIP|vis|batadv|nodeinfo|link_info|dst_mac|latlng)"\s*:'
    r"|^(?:Table: Topology|digraph\b|graph\s*\[|BABEL \d)|<graphml",
    re.MULTILINE,
)


def load(kind: type[M], path: Path) -> M:
    """Read a file as `kind`, or raise InputError with the file, the place and the cause."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return check_document(kind, _parser_for(path, text)(text, str(path)))
    except InputError:
        if kind is Scenario and (path.suffix.lower() in (".csv", ".tsv") or _EXPORT.search(text)):
            raise InputError(f"{path}: this is no scenario; `meshloom import` makes one from it") from None
        raise


def validate(kind: type[M], data: object, origin: str) -> M:
    """Check parsed data as `kind`. `origin` names where it came from in the error."""
    return check_document(kind, Document(data, origin))


def _parser_for(path: Path, text: str) -> Parser:
    if parser := _PARSERS.get(path.suffix.lower()):
        return parser
    first = next((line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"), "")
    return parse_json if first.startswith("{") else parse_toml if looks_like_toml(first) else parse_yaml


def check_document(kind: type[M], document: Document) -> M:
    """Check a parsed file as `kind`, with line numbers in the error."""
    # A YAML file of nothing but comments parses as null. Treat it as empty, as TOML does.
    data = {} if document.data is None else document.data
    if isinstance(data, dict):
        data = {key: value for key, value in data.items() if key != "$schema"}
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise InputError(explain(kind, document, error)) from None
