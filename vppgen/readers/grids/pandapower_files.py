"""A pandapower net's tables as plain rows.

pandapower's own loader imports and calls whatever classes a file names, so it is not used.
"""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from vppgen import limits
from vppgen.cells import text_of
from vppgen.readers.opening import Workbook
from vppgen.readers.sheet import ZIP_SIGNATURE, BadFile, parsed_json, read_bytes

_NOT_ELEMENTS = ("res_", "_", "std_types")
_TRUTHS = {"true": True, "false": False, "wahr": True, "falsch": False}
_ENDLESS = (None, "inf", "-inf")


class Element:
    """One row of a table."""

    def __init__(self, table: str, index: object, fields: dict[str, Any]) -> None:
        self.index, self._fields = _label(index), fields
        self.id, self._title = f"{table}{self.index}", f"{table} {self.index}"

    def has_column(self, name: str) -> bool:
        return name in self._fields

    def get(self, name: str) -> Any:
        value = self._fields.get(name)
        return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value

    def number(self, name: str, default: float | None = None) -> float:
        value = default if (given := self.get(name)) is None else given
        if not isinstance(value, int | float) or not abs(value) < 1e15:
            raise BadFile(f"has no number for {name} of {self._title}")
        return float(value)

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) < 1e-15:
            raise BadFile(f"has {value:g} for {name} of {self._title}")
        return value

    def limit(self, name: str, default: float) -> float:
        """The limit; `default` where there is none, be it empty or infinite."""
        value = self.get(name)
        is_endless = abs(value) >= 1e9 if isinstance(value, int | float) else value in _ENDLESS
        return default if is_endless else self.number(name)

    def flag(self, name: str, default: bool = True) -> bool:
        value = self.get(name)
        value = _TRUTHS.get(value.lower(), value) if isinstance(value, str) else value
        if value not in (None, 0, 1):
            raise BadFile(f"has neither true nor false for {name} of {self._title}")
        return default if value is None else bool(value)

    def label(self, name: str) -> str:
        """A name, or another table's index."""
        return "" if self.get(name) is None else _label(self.get(name))

    def bus(self, name: str, known: Container[str]) -> str:
        if (index := self.label(name)) not in known:
            raise BadFile(f"has {self._title} at a bus that does not exist")
        return index


Net: TypeAlias = dict[str, list[Element]]


def _label(value: object) -> str:
    return text_of(value) if isinstance(value, float) else str(value).strip()


def _named_parts(net: Any, with_profiles: bool) -> Iterator[tuple[str, Any]]:
    """SimBench's time series get the names that their sheets have in Excel."""
    yield from net.items()
    if with_profiles and isinstance(profiles := net.get("profiles"), dict):
        yield from ((f"{kind}_profiles", table) for kind, table in profiles.items())


def net_of_object(net: Any, with_profiles: bool = False) -> tuple[Net, str]:
    """The tables, and the net's name."""
    tables = {}
    for name, frame in _named_parts(net, with_profiles):
        if hasattr(frame, "columns") and not name.startswith(_NOT_ELEMENTS):
            rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
            tables[name] = [Element(name, *pair) for pair in zip(frame.index, rows, strict=True)]
    return tables | _options(net), str(net.get("name") or "")


def _options(net: Any) -> Net:
    """The power flow's options as a table of one row, which they are in Excel."""
    name = "user_pf_options"
    return {name: [Element(name, 0, net[name])]} if isinstance(net.get(name), dict) else {}


def net_of_file(path: Path, with_profiles: bool = False) -> tuple[Net, str]:
    content = read_bytes(path)
    if content.startswith(b"\x80"):
        raise BadFile("is a pickle, which can run code; save the net with pandapower.to_json")
    return (
        _from_excel(content)
        if content.startswith(ZIP_SIGNATURE)
        else _from_json(content, with_profiles)
    )


def _from_json(content: bytes, with_profiles: bool) -> tuple[Net, str]:
    net = _unwrapped(parsed_json(content))
    if not isinstance(net, dict) or "bus" not in net:
        raise BadFile("is JSON, but not a net from pandapower.to_json")
    tables = {}
    for name, node in _named_parts(net, with_profiles):
        is_table = isinstance(node, dict) and str(node.get("_class")).endswith("DataFrame")
        if is_table and not name.startswith(_NOT_ELEMENTS):
            try:
                tables[name] = _elements(name, _unwrapped(node))
            except (KeyError, TypeError, ValueError, AttributeError):
                raise BadFile(f"has a damaged table {name}") from None
    return tables | _options(net), net["name"] if isinstance(net.get("name"), str) else ""


def _unwrapped(node: Any) -> Any:
    inner = node.get("_object", node) if isinstance(node, dict) else node
    return parsed_json(inner.encode(errors="replace")) if isinstance(inner, str) else inner


def _elements(name: str, frame: dict[str, Any]) -> list[Element]:
    if "data" not in frame:  # Older versions store a table by columns.
        indices = list(next(iter(frame.values()), ()))
        return [
            Element(name, at, {key: column[at] for key, column in frame.items()}) for at in indices
        ]
    if len(frame["data"]) > limits.ROWS:
        raise ValueError
    columns = list(map(str, frame["columns"]))
    rows = zip(frame["index"], frame["data"], strict=True)
    return [Element(name, index, dict(zip(columns, row, strict=True))) for index, row in rows]


def _from_excel(content: bytes) -> tuple[Net, str]:
    book, tables = Workbook(content), {}
    if "bus" not in book.names:
        raise BadFile("has no sheet 'bus', so it is not from pandapower.to_excel")
    for name in (name for name in book.names if not name.startswith(_NOT_ELEMENTS)):
        header, *rows = book.sheet(name).rows or [[]]
        columns = list(map(text_of, header[1:]))
        tables[name] = [
            Element(name, row[0], dict(zip(columns, row[1:], strict=True))) for row in rows
        ]
    return tables, "".join(row.label("name") for row in tables.get("parameters", [])[:1])


class StepTable:
    def __init__(self, net: Net, element: str) -> None:
        self._name = f"{element}_characteristic_table"
        self._rows: dict[tuple[str, str], list[Element]] = defaultdict(list)
        for row in net.get(self._name, []):
            self._rows[row.label("id_characteristic"), row.label("step")].append(row)

    def row(self, element: Element, position: str) -> Element:
        """The row at the step that the element's field `position` names."""
        characteristic, step = element.label("id_characteristic_table"), element.label(position)
        rows = self._rows.get((characteristic, step), []) if characteristic and step else []
        if len(rows) != 1:
            raise BadFile(
                f"has {len(rows)} rows in {self._name} for {element.id}, with its "
                f"id_characteristic_table ({characteristic or 'empty'}) and {position} "
                f"({step or 'empty'}); it needs one"
            )
        return rows[0]
