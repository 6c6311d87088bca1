"""Turn raw JSON into records, field by field, so that one fault does not hide another."""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cache, partial
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import ConfigDict, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from vppgen.case.values import Record, shown
from vppgen.cells import words_of
from vppgen.errors import Fault

UNREADABLE = object()
"""Stands in a raw case for a file whose fault has been reported already."""
_SERIES_OR_RECORD = "price_per_mw_h", "activation_price_per_mwh", "signal"
_UNIT = re.compile(r"[kmg]?(w|wh|wp|va|var|varh|v)|m?ohm|pu|per|[chkfs]|min(ute)?s|hours?|pct|eur")
_SAME_UNIT = {"h": "hours", "hour": "hours", "mins": "minutes", "kwp": "kw"}
# Close in spelling, and not in meaning.
_CONTRASTS = {"min", "max", "import", "export", "charge", "discharge", "active", "reactive"}
_CONTRASTS |= {"online", "offline", "up", "down", "in", "out", "cost", "cop", "soc", "soh"}
_ELSEWHERE = {
    r"(feed_?in|export|sell)\w*(tariff|price|rate)|feed_?in|einspeiseverg": (
        "what export earns is 'feed_in_per_mwh' of a row of meters"
    ),
    r"^(notes?|comments?|description|remarks?|source|author|meta(data)?|info)$": (
        "text of your own goes into 'notes', at the top of the case"
    ),
}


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
                key: parse(kind, past, faults, f"history.{key}") for key, past in raw[name].items()
            }
            continue
        try:
            readable[name] = _adapter(record, name).validate_python(raw[name])
        except ValidationError as error:
            is_series = name.endswith(_SERIES_OR_RECORD) and not isinstance(raw[name], Mapping)
            is_cell = name == "terms" and isinstance(raw[name], str)
            if not (is_series or is_cell) and (kinds := _records_in(field.annotation)):
                is_table = get_origin(field.annotation) is tuple
                path = name if is_table or table is None else f"{table}.{name}"
                path = f"{table}.{row}.{name}" if name == "terms" else path
                parse_nested = _parse_table if is_table else partial(_parse_section, row=row)
                if (nested := parse_nested(kinds, raw[name], faults, path)) is not None:
                    readable[name] = nested
            else:
                faults.extend(_fault(detail, table, row, name) for detail in error.errors())
    return Partial(**readable)


def _parse_profiles(record: type[Record], raw: Mapping[str, Any], faults: list[Fault]) -> Any:
    """The profiles by name, with None for the values of a faulty one."""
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


def _parse_section(
    kinds: list[type[Record]], raw: object, faults: list[Fault], path: str, row: str | None
) -> Any:
    if len(kinds) > 1 and isinstance(raw, Mapping) and "distribution" not in kinds[0].model_fields:
        kinds = [max(kinds, key=lambda kind: len(raw.keys() & kind.model_fields))]
    elif len(kinds) > 1 and isinstance(raw, Mapping):
        tags = [get_args(kind.model_fields["distribution"].annotation)[0] for kind in kinds]
        if (tag := raw.get("distribution")) not in tags:
            message = f"must be one of {', '.join(map(repr, tags))}, not {shown(tag)}"
            faults.append(Fault(message, path, None, "distribution"))
            return None
        kinds = [kinds[tags.index(tag)]]
    return parse(kinds[0], raw, faults, path, row)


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


def field_hint(key: str, fields: Collection[str]) -> str:
    """What to add about a key that is no field: a field that means the same, else nothing."""
    words = words_of(re.sub(r"(?i)[kmg]w[hp]?", lambda unit: unit[0].lower(), key))
    joined = "_".join(words)
    if spelled := [name for name in fields if _is_respelled(joined, name)]:
        return f"; did you mean '{spelled[0]}'?"
    known = sorted({word for name in fields for word in name.split("_")} | _CONTRASTS)
    words = [_corrected(word, known) for word in words]
    if not (close := _saying_the_same(words, fields)):
        hints = (hint for pattern, hint in _ELSEWHERE.items() if re.search(pattern, joined))
        return next((f"; {hint}" for hint in hints), "")
    names = " or ".join(f"'{name}'" for name in close[:3])
    if (units := _units(words)) and all(units != _units(name.split("_")) for name in close):
        return f"; there is {names}, but in another unit, so convert the value"
    return f"; did you mean {names}?"


def _is_respelled(key: str, name: str) -> bool:
    """Whether only case and spacing differ, or two neighbouring letters have changed places."""
    key, name = key.replace("_", ""), name.replace("_", "")
    swapped = (key[:at] + key[at + 1] + key[at] + key[at + 2 :] for at in range(len(key) - 1))
    return key == name or name in swapped


def _meaning(words: list[str]) -> list[str]:
    """The words without the unit."""
    named = words[: words.index("per")] if "per" in words else words
    return [word for at, word in enumerate(named) if not (at and _UNIT.fullmatch(word))]


def _units(words: list[str]) -> list[str]:
    units = (word for word in words[1:] if _UNIT.fullmatch(word) and word not in ("per", "eur"))
    return [_SAME_UNIT.get(word, word) for word in units]


def _corrected(word: str, known: list[str]) -> str:
    """The known word that it shortens or mistypes."""
    if word in known or len(word) < 3 or _UNIT.fullmatch(word):
        return word
    longer = [term for term in known if term.startswith(word) or word.startswith(f"{term}s")]
    glued = [term for term in known if len(term) > 3 and word.startswith(term)]
    return next(iter(difflib.get_close_matches(word, known, 1, 0.75) + longer + glued), word)


def _saying_the_same(words: list[str], fields: Collection[str]) -> list[str]:
    """The fields that have all of these words, and the fewest others."""
    meant = set(_meaning(words))
    added = {
        name: set(_meaning(name.split("_"))) - meant
        for name in fields
        if meant and meant <= set(name.split("_")) | ({"min"} if "minutes" in name else set())
    }
    close = [name for name in added if len(added[name]) == min(map(len, added.values()))]
    # `efficiency` may be that of charging or of discharging, but a cost is no reactive cost.
    is_choice = len(close) > 1 and all(added[name] & _CONTRASTS for name in close)
    return [name for name in close if is_choice or not added[name] & (_CONTRASTS | {"discomfort"})]
