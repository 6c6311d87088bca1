"""A day's times as labels that stay unambiguous when the clocks change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from typing import Any

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_TICK_MINUTES = (1, 5, 15, 30, 60, 120, 240, 360, 720)
_MOST_TICK_GAPS = 6


@dataclass(frozen=True)
class Clock:
    """Its methods take times as a summary has them."""

    edges: list[datetime]
    """Of all steps, each with its offset from UTC."""
    changes: list[tuple[datetime, datetime]]
    """The edges before and after each change of the clocks."""

    @classmethod
    def of(cls, summary: Mapping[str, Any]) -> "Clock":
        return cls.over(summary["plan"]["baseline"], summary["offers"][-1]["end"])

    @classmethod
    def over(cls, steps: Sequence[Mapping[str, Any]], end: str) -> "Clock":
        edges = [datetime.fromisoformat(text) for text in (*(row["time"] for row in steps), end)]
        return cls(edges, [pair for pair in pairwise(edges) if _shift(*pair)])

    def elapsed_hours(self, instant: str) -> float:
        return (datetime.fromisoformat(instant) - self.edges[0]) / _HOUR

    def edges_hours(self) -> list[float]:
        return [(edge - self.edges[0]) / _HOUR for edge in self.edges]

    def label(self, instant: str) -> str:
        return " ".join(self._parts(datetime.fromisoformat(instant)))

    def span(self, start: str, end: str) -> str:
        first, last = datetime.fromisoformat(start), datetime.fromisoformat(end)
        until = self.label(end)
        if last.time() == time() and until == "00:00":
            until = "24:00"
        length = f" ({(last - first) / _HOUR:g} h)" if _shift(first, last) else ""
        return f"{self.label(start)}–{until}{length}"

    def ticks(self) -> dict[float, str]:
        """By the hours elapsed. They are even by the clock."""
        minutes = [round(self._by_clock(edge).total_seconds() / 60) for edge in self.edges]
        least = max(minutes) / _MOST_TICK_GAPS
        gap = next(
            (length for length in _TICK_MINUTES if length >= least), -(-least // 1440) * 1440
        )
        return {
            hours: "\n".join(self._parts(edge))
            for edge, hours, minute in zip(self.edges, self.edges_hours(), minutes, strict=True)
            if minute % gap == 0
        }

    def change_phrases(self) -> list[str]:
        return [
            f"The clocks go {'forward' if _shift(*pair) > timedelta() else 'back'} from "
            f"{_offset(pair[0])} to {_offset(pair[1])}, and the period lasts "
            f"{self.edges_hours()[-1]:g} h."
            for pair in self.changes
        ]

    def _by_clock(self, moment: datetime) -> timedelta:
        return moment - self.edges[0] + _shift(self.edges[0], moment)

    def _parts(self, moment: datetime) -> list[str]:
        parts = [f"{moment:%m-%d}"] if self._by_clock(self.edges[-1]) > _DAY else []
        parts.append(f"{moment:%H:%M}")
        for before, after in self.changes:
            reach = abs(_shift(before, after))
            if before - reach < moment < after + reach:
                parts.append(_offset(moment))
        return parts


def _shift(first: datetime, last: datetime) -> timedelta:
    """How far the clocks go forward between the two."""
    return last.replace(tzinfo=None) - first.replace(tzinfo=None) - (last - first)


def _offset(moment: datetime) -> str:
    text = f"{moment:%z}"
    return f"UTC{text[0]}{int(text[1:3])}:{text[3:5]}".removesuffix(":00")
