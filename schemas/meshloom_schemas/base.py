"""What the pydantic models of users' files have in common."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from meshloom_schemas.limits import MAX_ID_LENGTH, MAX_MBPS


class Model(BaseModel):
    """Frozen, and strict about keys, so that a misspelt one cannot silently keep its default."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def to_data(self) -> dict[str, Any]:
        """Return the JSON form. Unset optional fields are left out, as other readers expect."""
        return self.model_dump(mode="json", exclude_none=True)


def _integer_as_text(value: object) -> object:
    return str(value) if type(value) is int else value


def _text_as_integer(value: object) -> object:
    """YAML's numbers arrive as text, which pydantic converts for a range but not for a list of choices."""
    return (
        int(value)
        if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) < 9
        else value
    )


def _printable(text: str) -> str:
    if not text.isprintable():
        odd = next(each for each in text if not each.isprintable())
        raise ValueError(f"an id or label may not hold control characters or invisible ones, such as {odd!a}")
    return text


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _known_version(version: int) -> int:
    if version > 1:
        raise ValueError(f"version {version} is newer than this Meshloom reads (1); upgrade Meshloom")
    return version


NotBoolean = BeforeValidator(_not_boolean)
Id = Annotated[
    str,
    Field(min_length=1, max_length=MAX_ID_LENGTH),
    BeforeValidator(_integer_as_text),
    AfterValidator(_printable),
]
Channel = Annotated[int, Field(ge=1, le=100_000), NotBoolean]
Width = Annotated[Literal[20, 40, 80], BeforeValidator(_text_as_integer)]
Mbps = Annotated[float, Field(gt=0, le=MAX_MBPS), NotBoolean]
Metres = Annotated[float, Field(ge=-1e8, le=1e8), NotBoolean]
Priority = Annotated[int, Field(ge=-1000, le=1000), NotBoolean]
Version = Annotated[int, Field(ge=1), NotBoolean, AfterValidator(_known_version)]
