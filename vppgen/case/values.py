"""The kinds of value that a case is made of."""

import json
import re
from datetime import date, datetime
from numbers import Real
from typing import Annotated, Any, TypeAlias

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
)

from vppgen import limits
from vppgen.cells import is_counted, is_frame

# Solvers take much larger numbers for infinity.
LARGEST_NUMBER = 1e12


class Record(BaseModel):
    """An immutable JSON object that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


def shown(value: object) -> str:
    """A user's value as they wrote it, cut short."""
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= 60 else text[:57] + "..."


def _in_range(value: float) -> float:
    if abs(value) > LARGEST_NUMBER:
        raise ValueError(f"must be at most {LARGEST_NUMBER:g} in size")
    return value


def _divisible_by(value: float) -> float:
    if value < 1 / LARGEST_NUMBER:
        raise ValueError(f"must be at least {1 / LARGEST_NUMBER:g}")
    return _in_range(value)


def _text(value: str) -> str:
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError("must not contain a NUL character or half a surrogate pair")
    return value


def _instant(value: object) -> datetime:
    try:
        instant = value if isinstance(value, datetime) else datetime.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(
            f'must be an ISO 8601 time such as "2025-06-01T08:00:00+02:00", not {shown(value)}'
        ) from None
    if not 1900 <= instant.year <= 2200:
        raise ValueError(f"the year must be from 1900 to 2200, not {instant.year}")
    return instant


def checked_day(value: object) -> date:
    try:
        day = value if isinstance(value, date) else date.fromisoformat(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(f'must be a date such as "2025-06-01", not {shown(value)}') from None
    return _instant(datetime(day.year, day.month, day.day)).date()


def _number(value: Any) -> float | None:
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        return None
    return float(value) if abs(value) <= LARGEST_NUMBER else None  # type: ignore[operator]


def _profile(value: object) -> tuple[float | None, ...]:
    if is_frame(value) and not is_counted(value):
        raise ValueError("has an index, which only load_case can align with the case's times")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        raise ValueError(f'must be a list of numbers or name a "file", not {shown(value)}')
    if len(value) > limits.PROFILE_VALUES:
        raise ValueError(f"has more than the limit of {limits.PROFILE_VALUES:,} values")
    numbers = tuple(map(_number, value))
    bad = [at for at, item in enumerate(value) if item is not None and numbers[at] is None]
    if bad:
        raise ValueError(
            f"value {bad[0] + 1} must be a finite number up to {LARGEST_NUMBER:g} in size, "
            f"not {shown(value[bad[0]])}" + (f" ({len(bad)} such values)" if bad[1:] else "")
        )
    return numbers


def checked_series(value: object) -> float | str | tuple[float | None, ...]:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, list | tuple | dict) or getattr(value, "ndim", False):
        return _profile(value)
    if (number := _number(value)) is None:
        raise ValueError(
            f"must be a finite number, a list of numbers or a profile's name, not {shown(value)}"
        )
    return number


_LIST_SCHEMA = {"type": "array", "items": {"type": ["number", "null"]}}
_AS_IT_IS = PlainSerializer(lambda value: value)

Number: TypeAlias = Annotated[float, Field(strict=True), AfterValidator(_in_range)]
Positive: TypeAlias = Annotated[float, Field(strict=True, gt=0), AfterValidator(_divisible_by)]
NonNegative: TypeAlias = Annotated[float, Field(strict=True, ge=0), AfterValidator(_in_range)]
Share: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=1)]
Efficiency: TypeAlias = Annotated[float, Field(strict=True, ge=0.001, le=1)]
Text: TypeAlias = Annotated[str, Field(strict=True, min_length=1), AfterValidator(_text)]
Instant: TypeAlias = Annotated[
    datetime,
    PlainValidator(_instant),
    PlainSerializer(datetime.isoformat),
    WithJsonSchema({"title": "time", "type": "string"}),
]
Day: TypeAlias = Annotated[
    date,
    PlainValidator(checked_day),
    PlainSerializer(date.isoformat),
    WithJsonSchema({"title": "date", "type": "string"}),
]
Profile: TypeAlias = Annotated[
    tuple[float | None, ...], PlainValidator(_profile), _AS_IT_IS, WithJsonSchema(_LIST_SCHEMA)
]
Series: TypeAlias = Annotated[
    float | str | tuple[float | None, ...],
    PlainValidator(checked_series),
    _AS_IT_IS,
    WithJsonSchema(
        {"title": "series", "anyOf": [{"type": "number"}, _LIST_SCHEMA, {"type": "string"}]}
    ),
]
