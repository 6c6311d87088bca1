"""What was made of each file that a case names."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import asdict, dataclass, field
from typing import Any

_SHOWN_PER_FILE = 6


@dataclass(frozen=True)
class Reading:
    file: str
    lines: str
    """Those that held the table's rows."""
    column: str
    unit: str | None
    first_value: float | str | None
    first_time: str | None
    zone: str | None = None
    zone_from: str | None = None
    stamps: str | None = None
    """`start` or `end`."""
    stamps_from: str | None = None
    value_at_product_start: float | None = None
    field: str = ""
    """The path in the case that it filled."""
    warnings: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        return f"{self.file}, lines {self.lines}"

    @property
    def facts(self) -> dict[str, str]:
        first = [_spelled(self.first_value), self.first_time and f"at {self.first_time}"]
        facts = {
            "column": self.column,
            "unit": self.unit or "not stated",
            "zone": self.zone and f"{self.zone}, {self.zone_from}",
            "stamps": f"{self.stamps}s, {self.stamps_from}" if self.stamps else self.stamps_from,
            "first value": " ".join(filter(None, first)),
            "at the product's start": _spelled(self.value_at_product_start),
        }
        return {name: text for name, text in facts.items() if text}


@dataclass(frozen=True)
class Readings:
    """They are no part of a case's content, so any two are equal."""

    all: tuple[Reading, ...] = field(default=(), compare=False)

    @classmethod
    def stored_in(cls, attributes: Mapping[str, Any]) -> "Readings":
        rows = json.loads(attributes.get("readings", "[]"))
        return cls(tuple(Reading(**row | {"warnings": tuple(row["warnings"])}) for row in rows))

    def store_in(self, attributes: MutableMapping[str, Any]) -> None:
        if self.all:
            attributes["readings"] = json.dumps(self.rows())

    def rows(self) -> list[dict[str, Any]]:
        return [asdict(reading) | {"warnings": list(reading.warnings)} for reading in self.all]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for reading in self.all for text in reading.warnings))

    def without(self, paths: Iterable[str]) -> "Readings":
        """The readings whose values are still there once these paths are set anew."""
        replaced = tuple(f"{path}." for path in paths)
        kept = (reading for reading in self.all if not f"{reading.field}.".startswith(replaced))
        return Readings(tuple(kept))

    def shown(self) -> tuple[list[Reading], dict[str, int]]:
        """The first few of each file, and by file how many more there are."""
        counts, first = Counter[str](), []
        for reading in self.all:
            counts[reading.file] += 1
            if counts[reading.file] <= _SHOWN_PER_FILE:
                first.append(reading)
        return first, dict(counts - Counter(reading.file for reading in first))

    def text_lines(self) -> Iterator[str]:
        first, more = self.shown()
        for reading in first:
            yield f"{reading.field}: {reading.source}"
            yield from (f"  {name}: {text}" for name, text in reading.facts.items())
        for file, count in more.items():
            yield f"{count:,} more series from {file}; --json lists them"


def _spelled(value: float | str | None) -> str | None:
    return f"{value:.8g}" if isinstance(value, float) else value
