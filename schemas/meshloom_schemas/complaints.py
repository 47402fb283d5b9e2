"""Put pydantic's findings in a user's words, each with its place in the file."""

import re
from collections.abc import Container
from difflib import get_close_matches
from typing import Any, get_args, get_origin
from unicodedata import normalize

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from meshloom_schemas.syntax.document import Document, Place, lookalike_in, shown

MOST_SHOWN = 8

_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "keys and values",
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "greater_than": "more than {gt:.10g}",
    "greater_than_equal": "at least {ge:.10g}",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "less_than_equal": "at most {le:.10g}",
    "list_type": "a list",
    "literal_error": "{expected}",
    "model_type": "keys and values",
    "path_type": "a file name",
    "string_too_long": "at most {max_length} characters",
    "string_too_short": "some text",
    "string_type": "text",
    "tuple_type": "a list",
}
# Checks that span a model start their message with the place, as in "links[3].target: unknown node".
_OWN_PLACE = re.compile(r"([a-z_]+(?:\.[a-z_]+|\[\d+\])*): (.*)", re.DOTALL)


def explain(kind: type[BaseModel], document: Document, error: ValidationError) -> str:
    findings = error.errors(include_url=False)
    # Report a wrong version alone: the rest of the file may be valid in that version.
    findings = [each for each in findings if each["loc"] == ("version",)] or _without_follow_on_errors(
        kind, findings
    )
    lines = []
    for finding in findings[:MOST_SHOWN]:
        place, cause = _describe(kind, document.data, finding)
        lines.append(f"{document.where(place)}: {cause}")
    if len(findings) > MOST_SHOWN:
        lines.append(f"{document.origin}: and {len(findings) - MOST_SHOWN} more")
    return "\n".join(lines)


def node_hint(name: str, known: list[str]) -> str:
    """Return what to add to "unknown node": the node that was probably meant, or nothing."""
    if padded := [each for each in known if each.lstrip("0") == name.lstrip("0")]:
        return f"; did you mean {shown(padded[0])}? Leading zeros count, and spreadsheets drop them"
    meant = _suggestion(name, known)
    if meant and normalize("NFC", meant) == normalize("NFC", name):
        return f"; it looks the same as {meant!a}, but is {name!a}"
    return f"; did you mean {shown(meant)}?" if meant else ""


def _suggestion(word: str, known: list[str]) -> str | None:
    word, folded = _fold(word), {_fold(each): each for each in known}
    longer = [each for each in folded if each.startswith(f"{word}_")]
    return next((folded[each] for each in get_close_matches(word, folded, n=1, cutoff=0.7) or longer), None)


def _fold(word: str) -> str:
    return normalize("NFKC", word[:80]).strip().lower().replace("-", "_")


def _without_follow_on_errors(kind: type[BaseModel], findings: list[ErrorDetails]) -> list[ErrorDetails]:
    """Drop errors that only follow from another.

    A misspelt key is not also reported as missing, and a list with a bad item is not also too short.
    """
    unknown = [each["loc"] for each in findings if each["type"] == "extra_forbidden"][:200]
    meant = {(*place[:-1], _suggestion(str(place[-1]), _keys_at(kind, place[:-1]))) for place in unknown}
    parents = {each["loc"][:end] for each in findings for end in range(len(each["loc"]))}
    echoes: dict[str, Container[object]] = {"missing": meant, "too_short": parents}
    return [each for each in findings if each["loc"] not in echoes.get(each["type"], ())]


def _describe(kind: type[BaseModel], data: Any, finding: ErrorDetails) -> tuple[Place, str]:
    place, context = _place_in(data, finding["loc"]), finding.get("ctx", {})
    match finding["type"]:
        case "missing":
            last = finding["loc"][-1]
            return place, f"missing key {last!r}" if isinstance(last, str) else "the list is too short"
        case "extra_forbidden":
            return place, _unknown_key(str(place[-1]), _keys_at(kind, place[:-1]))
        case "value_error":
            return _split_place(place, str(context["error"])[:400], finding["input"])
        case "too_short":
            return place, f"expected a list of at least {context['min_length']}"
        case "too_long":
            return place, f"expected a list of at most {context['max_length']}"
        case name if name in _EXPECTED:
            expected = _EXPECTED[name].format(**context)
            return place, f"expected {expected}, got {shown(finding['input'])}{_advice(finding)}"
    return place, f"{finding['msg'][0].lower()}{finding['msg'][1:]}, got {shown(finding['input'])}"


def _unknown_key(key: str, known: list[str]) -> str:
    if meant := _suggestion(key, known):
        return f"unknown key; did you mean {meant!r}?"
    if key.isdigit():
        return "unknown key; if a decimal comma stands before it, write a point"
    return f"unknown key; {lookalike_in(key) or 'the keys here are ' + ', '.join(known)}"


def _advice(finding: ErrorDetails) -> str:
    value = finding["input"]
    if finding["type"] == "string_type" and not isinstance(value, dict | list):
        return "; put it in quotes"
    if finding["type"] == "float_parsing" and re.fullmatch(r"-?\d+,\d+", str(value)):
        return "; write a decimal point, and no thousands separator"
    return ""


def _split_place(place: Place, message: str, model: Any) -> tuple[Place, str]:
    own = _OWN_PLACE.fullmatch(message)
    if not own or not isinstance(model, dict):
        return place, message
    steps = [int(step) if step.isdigit() else step for step in re.findall(r"\w+", own[1])]
    cause = own[2]
    if unknown := re.fullmatch(r"unknown node '([^\\]*)'", cause):
        known = [str(node["id"]) for node in model.get("nodes", ()) if isinstance(node, dict)]
        cause += node_hint(unknown[1], known)
    return (*place, *steps), cause


def _place_in(data: Any, location: Place) -> Place:
    """Keep the steps that the data has: pydantic adds the names of union members."""
    place: list[str | int] = []
    for step in location:
        listed = isinstance(data, list | tuple) and isinstance(step, int) and step < len(data)
        if listed or (isinstance(data, dict) and step in data):
            data = data[step]
            place.append(step)
    return tuple(place)


def _keys_at(kind: type[BaseModel], place: Place) -> list[str]:
    steps = (step for step in place if isinstance(step, str))
    for step in steps:
        if field := kind.model_fields.get(step):
            kind = _model_in(field.annotation) or kind
            if get_origin(field.annotation) is dict:
                next(steps, None)
    return list(kind.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
