"""Check a message from the wire with pydantic, and say in one word why it fails."""

from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from meshloom_schemas import limits
from meshloom_schemas.codec import WireError, with_integers
from meshloom_schemas.wire import Beacon, Farewell, Report

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class _Versioned:
    v: Any = 1


REPORT, FAREWELL, BEACON = TypeAdapter(Report), TypeAdapter(Farewell), TypeAdapter(Beacon)
_VERSIONED = TypeAdapter(_Versioned)
_ONE_BRACKET = bytes.maketrans(b"{}", b"[]")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def read(adapter: TypeAdapter[T], payload: bytes) -> T:
    """Validate a message whose size has been checked, or raise WireError."""
    if _is_too_deep(payload):
        raise WireError("too_deep", f"nested more than {limits.MAX_DEPTH} deep")
    try:
        return adapter.validate_json(payload, strict=True)
    except ValidationError as error:
        if mended := with_integers(payload):
            return read(adapter, mended)
        if (version := _version_of(payload)) != 1:
            raise WireError("version", f"unknown protocol version {version!r:.20}") from None
        first = error.errors(include_url=False, include_context=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"])) or "message"
        raise WireError("malformed", f"{place}: {first['msg']}") from None


def _version_of(payload: bytes) -> object:
    try:
        return _VERSIONED.validate_json(payload).v
    except ValidationError:
        return 1


def _is_too_deep(payload: bytes) -> bool:
    """Keep only the brackets outside strings, and peel off one level at a time."""
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    brackets = b"".join(unescaped.translate(_ONE_BRACKET, _NOT_STRUCTURE).split(b'"')[::2])
    if b"[" * (limits.MAX_DEPTH + 1) in brackets:
        return True
    for _ in range(limits.MAX_DEPTH):
        brackets = brackets.replace(b"[]", b"")
        if not brackets:
            return False
    return b"[]" in brackets
