"""Turn raw JSON into records, field by field, so that one fault does not hide another."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from vppgen.case.hints import field_hint
from vppgen.case.values import Record, shown
from vppgen.errors import Fault

UNREADABLE = object()
"""Stands in a raw case for a file whose fault has been reported already."""


class Unreadable(Exception):
    """A rule needs a field whose fault has been reported already."""


class Partial:
    """The readable fields of a faulty record. Any other field raises `Unreadable`."""

    def __init__(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def __getattr__(self, name: str) -> Any:
        raise Unreadable(name)


def suggestion(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""


def row_label(row_id: object, position: int) -> str:
    return row_id if isinstance(row_id, str) and row_id else f"row {position + 1}"


def parse(
    record: type[Record],
    raw: object,
    faults: list[Fault],
    table: str | None = None,
    row: str | None = None,
) -> Any:
    """Return the record, or add its faults and return a `Partial` of the rest."""
    try:
        return record.model_validate(raw)
    except ValidationError:
        if not isinstance(raw, Mapping):
            faults.append(Fault(f"must be an object, not {shown(raw)}", table, row))
            return Partial()
    for key in raw:
        if key not in record.model_fields:
            hint = field_hint(str(key)[:200], record.model_fields) if len(faults) < 200 else ""
            faults.append(Fault(f"unknown key{hint}", table, row, str(key)))
    readable: dict[str, object] = {}
    for name, field in record.model_fields.items():
        if name not in raw:
            if field.is_required():
                faults.append(Fault("is missing", table, row, name))
            else:
                readable[name] = field.get_default(call_default_factory=True)
            continue
        if raw[name] is UNREADABLE:
            continue
        if name == "profiles" and isinstance(raw[name], Mapping):
            readable[name] = _parse_profiles(record, raw[name], faults)
            continue
        if name == "history" and isinstance(raw[name], Mapping):
            (kind,) = _records_in(get_args(field.annotation)[1])
            readable[name] = {
                key: parse(kind, own, faults, f"history.{key}") for key, own in raw[name].items()
            }
            continue
        try:
            readable[name] = _adapter(record, name).validate_python(raw[name])
        except ValidationError as error:
            is_series = name == "reserve_price_per_mw_h" and not isinstance(raw[name], Mapping)
            if not is_series and (kinds := _records_in(field.annotation)):
                is_table = get_origin(field.annotation) is tuple
                path = name if is_table or table is None else f"{table}.{name}"
                parse_nested = _parse_table if is_table else _parse_section
                if (nested := parse_nested(kinds, raw[name], faults, path)) is not None:
                    readable[name] = nested
            else:
                faults.extend(_fault(detail, table, row, name) for detail in error.errors())
    return Partial(**readable)


def _parse_profiles(record: type[Record], raw: Mapping[str, Any], faults: list[Fault]) -> Any:
    """A faulty profile keeps its name, and has None for its values."""
    profiles = dict.fromkeys(name for name in raw if isinstance(name, str))
    for name, values in raw.items():
        try:
            if values is not UNREADABLE:
                profiles |= _adapter(record, "profiles").validate_python({name: values})
        except ValidationError as error:
            faults.extend(_fault(detail, None, None, "profiles") for detail in error.errors())
    return profiles


def _parse_table(kinds: list[type[Record]], raw: object, faults: list[Fault], table: str) -> Any:
    if not isinstance(raw, list | tuple):
        faults.append(Fault(f'must be a list of rows or name a "file", not {shown(raw)}', table))
        return None
    ids = [row.get("id") if isinstance(row, Mapping) else None for row in raw]
    return [
        parse(kinds[0], row, faults, table, row_label(ids[at], at)) for at, row in enumerate(raw)
    ]


def _parse_section(kinds: list[type[Record]], raw: object, faults: list[Fault], path: str) -> Any:
    if len(kinds) > 1 and isinstance(raw, Mapping):
        tags = [get_args(kind.model_fields["distribution"].annotation)[0] for kind in kinds]
        if (tag := raw.get("distribution")) not in tags:
            message = f"must be one of {', '.join(map(repr, tags))}, not {shown(tag)}"
            faults.append(Fault(message, path, None, "distribution"))
            return None
        kinds = [kinds[tags.index(tag)]]
    return parse(kinds[0], raw, faults, path)


@cache
def _adapter(record: type[Record], name: str) -> TypeAdapter[Any]:
    field = record.model_fields[name]
    annotation: Any = Annotated[field.annotation, None, *field.metadata]
    config = None if _records_in(field.annotation) else ConfigDict(allow_inf_nan=False)
    return TypeAdapter(annotation, config=config)


def _records_in(annotation: Any) -> list[type[Record]]:
    if get_origin(annotation) in (tuple, Union, UnionType, Annotated):
        return [kind for part in get_args(annotation) for kind in _records_in(part)]
    is_record = get_origin(annotation) is None and isinstance(annotation, type)
    return [annotation] if is_record and issubclass(annotation, Record) else []


def _fault(detail: ErrorDetails, table: str | None, row: str | None, field: str) -> Fault:
    value = detail["input"]
    if detail["type"] == "value_error":
        message = detail["msg"].removeprefix("Value error, ")
    else:
        demand = detail["msg"].replace("Input should", "must").replace("String should", "must")
        for theirs, ours in _PLAIN_WORDS.items():
            demand = demand.replace(theirs, ours)
        message = f"{demand}, not {shown(value)}"
        is_share = detail.get("ctx") in ({"lt": 1}, {"le": 1}) and field != "format_version"
        if is_share and 1 < value <= 100:
            message += f"; for {value:g}% write {value / 100:.12g}"
    if field == "profiles" and detail["loc"]:
        return Fault(message, "profiles", str(detail["loc"][0]))
    return Fault(message, table, row, field)


_PLAIN_WORDS = {
    "a valid number": "a number",
    "a valid integer": "a whole number",
    "a valid string": "text in quotes",
    "a valid tuple": "a list",
    "a valid dictionary": "an object",
}
