"""Wire messages to and from JSON, with the standard library alone.

The agent reads with `decode`. The controller reads the same dataclasses faster, through pydantic.
"""

import json
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, cast, get_args, get_origin

T = TypeVar("T")
Reader = Callable[[Any], Any]


class WireError(ValueError):
    """A message cannot be used. `kind` is one of a few words, fit for a metric label."""

    def __init__(self, kind: Literal["oversized", "too_deep", "malformed", "version"], detail: str) -> None:
        super().__init__(detail)
        self.kind = kind


def encode(message: object) -> bytes:
    return json.dumps(message, default=_fields_of, separators=(",", ":"), allow_nan=False).encode()


def decode(kind: type[T], payload: bytes, max_bytes: int) -> T:
    if len(payload) > max_bytes:
        raise WireError("oversized", f"{len(payload)} bytes, and the limit is {max_bytes}")
    try:
        data = json.loads(payload)
    except RecursionError:
        raise WireError("too_deep", "nested too deeply") from None
    except ValueError as error:
        raise WireError("malformed", f"not JSON: {error}") from None
    if isinstance(data, dict) and data.get("v", 1) != 1:
        raise WireError("version", f"unknown protocol version {data['v']!r:.20}")
    return cast(T, _reader(cast(Any, kind))(data))


def with_integers(payload: bytes) -> bytes | None:
    """Rewrite 1.0 as 1 throughout a message, or return None if it has no such number.

    JSON Schema counts 1.0 as an integer, and pydantic's strict mode does not.
    """
    rewritten = False

    def parse_float(digits: str) -> float:
        nonlocal rewritten
        if not (value := float(digits)).is_integer():
            return value
        rewritten = True
        return int(value)

    try:
        data = json.loads(payload, parse_float=parse_float)
        return json.dumps(data).encode() if rewritten else None
    except (ValueError, RecursionError):
        return None


def _fields_of(value: Any) -> dict[str, Any]:
    return {name: getattr(value, name) for name in value.__dataclass_fields__}


def _refuse(expected: str, value: Any) -> WireError:
    shown = f"{value!r:.40}" if isinstance(value, str | int | float | None) else type(value).__name__
    return WireError("malformed", f"expected {expected}, got {shown}")


@cache
def _reader(hint: Any) -> Reader:
    """Build, once for each type, a function that checks and converts parsed JSON."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _constrained(_reader(arguments[0]), arguments[1])
    if origin in (Union, UnionType):
        (present,) = (_reader(argument) for argument in arguments if argument is not NoneType)
        return lambda value: None if value is None else present(value)
    if origin is Literal:
        return _one_of(arguments)
    if origin is tuple:
        return _sequence(arguments)
    return _record(hint) if is_dataclass(hint) else _scalar(hint)


def _constrained(read: Reader, shape: Any) -> Reader:
    def check(value: Any) -> Any:
        result = read(value)
        if not shape.allows(result):
            raise _refuse(str(shape), value)
        return result

    return check


def _one_of(options: tuple[Any, ...]) -> Reader:
    def check(value: Any) -> Any:
        if value not in options:
            raise _refuse(f"one of {options}", value)
        return options[options.index(value)]

    return check


def _scalar(kind: type) -> Reader:
    accepted = (int, float) if kind is float else (kind,)

    def check(value: Any) -> Any:
        # JSON has one kind of number, and some languages write every one with a point.
        if kind is int and type(value) is float and value.is_integer():
            return int(value)
        if type(value) not in accepted:
            raise _refuse(kind.__name__, value)
        return value

    return check


def _sequence(arguments: tuple[Any, ...]) -> Reader:
    """Read a tuple whose items are all of one type, of any length or of a fixed one."""
    read = _reader(arguments[0])
    length = None if arguments[-1] is Ellipsis else len(arguments)

    def check(value: Any) -> Any:
        if type(value) is not list or length not in (None, len(value)):
            raise _refuse("a list" if length is None else f"a list of {length}", value)
        return tuple(map(read, value))

    return check


def _record(kind: Any) -> Reader:
    members = [(each.name, _reader(cast(Any, each.type)), each.default is MISSING) for each in fields(kind)]

    def check(value: Any) -> Any:
        if type(value) is not dict:
            raise _refuse("an object", value)
        found = {}
        for name, read, required in members:
            if name in value:
                try:
                    found[name] = read(value[name])
                except WireError as error:
                    raise WireError("malformed", f"{name}: {error}") from None
            elif required:
                raise WireError("malformed", f"{name}: missing")
        return kind(**found)

    return check
