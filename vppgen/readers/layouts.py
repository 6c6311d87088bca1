"""The files that `layouts.toml` knows by their headers: prices, auction results and logs."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Layout:
    """As it stands, what holds for any other file. Columns are patterns of their headers' keys."""

    name: str = ""
    sign: str = ""
    """A pattern in its headers, each of which follows a semicolon. A group may name its zone."""
    zone: str | None = None
    price: str | None = None
    """Of results, the clearing price or the highest that won."""
    time: str | None = None
    block: str | None = None
    """Its cells end in their block's hours. A price is for the block, unless it names a span."""
    has_ends: bool = False
    """Each row gives its interval's end, though not reliably when the clocks change."""
    lists_skipped_hour: bool = False
    pads_hours: bool = False
    """An hourly price may stand at :00, over three rows without one."""
    areas: Mapping[str, str] = field(default_factory=dict)
    """By the country of a preset, what stands for `{area}`. The first is the default."""
    mean: str | None = None
    main_rows: Mapping[str, str] = field(default_factory=dict)
    """By column, the cells of the auction that counts. One with no digit also counts as 1."""


@dataclass(frozen=True)
class LogLayout:
    """A charging log's headers, as `log_key` spells them."""

    fields: Mapping[str, str]
    place: str = ""
    hours: str = ""
    charging_hours: str = ""
    kilo: float = 1.0
    """Turns its energy and power into kWh and kW, unless the file states their units."""
    zone: str | None = None


KNOWN = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
TOTALS = frozenset(KNOWN["totals"].casefold().split())
PRICES = tuple(Layout(name, **keys) for name, keys in KNOWN["prices"].items())
RESULTS = tuple(Layout(name, **keys) for name, keys in KNOWN["results"].items())
LOGS = tuple(LogLayout(**keys) for keys in KNOWN["logs"].values())
