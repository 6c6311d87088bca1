"""What reading a file needs to know of the rest of the case."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from vppgen.case import timeline
from vppgen.case.fields import Product, Time
from vppgen.case.readings import Reading
from vppgen.readers.options import ProfileFile, TableFile
from vppgen.tables.reading import read_sheet
from vppgen.tables.sheet import Sheet


@dataclass(frozen=True)
class Clock:
    """All in UTC."""

    start: datetime
    step: timedelta
    product_start: datetime
    product_end: datetime
    local: tzinfo
    """The user's clock: `time.timezone`, else the offset of the product's start."""

    @classmethod
    def of(cls, time: Time, product: Product) -> "Clock":
        start, begin = (timeline.to_utc(moment, time) for moment in (time.start, product.start))
        local = timeline.zone(time.timezone) if time.timezone else product.start.tzinfo
        assert local is not None
        end = begin + timedelta(hours=product.duration_hours)
        return cls(start, timedelta(minutes=time.step_minutes), begin, end, local)

    def spelled(self, offset_s: float) -> str:
        """That long after `start`, on the user's clock."""
        return (self.start + timedelta(seconds=offset_s)).astimezone(self.local).isoformat()


@dataclass
class Context:
    folder: Path
    clock: Clock | None = None
    """None if the case's own times have faults."""
    timezone: str | None = None
    currency: str = "EUR"
    profile_names: Collection[str] = ()
    pcc_bus: str | None = None
    notes: list[str] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    idle_meters: set[str] = field(default_factory=set)
    """Named by rows that gave no device: a home that has none, a charger on another day."""
    frames: dict[str, Sheet] = field(default_factory=dict)
    """Of DataFrames and Series, by the name that stands for their file."""
    parsed: dict[tuple[int, str], Any] = field(default_factory=dict)
    """What was found of a sheet, for its other columns."""
    _sheets: dict[tuple[str | None, ...], Sheet] = field(default_factory=dict)

    def path(self, options: TableFile | ProfileFile) -> Path:
        path = self.folder / options.file
        # A case that was written on Windows.
        is_foreign = "\\" in options.file and not path.exists()
        return self.folder / options.file.replace("\\", "/") if is_foreign else path

    def sheet(self, options: TableFile | ProfileFile, wanted: str) -> Sheet:
        """One object for each sheet, however many tables name it."""
        if options.file in self.frames:
            return self.frames[options.file]
        how = options.sheet or options.dataset, options.delimiter, options.encoding
        is_text = options.file.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt"))
        path = self.path(options)
        if (key := (str(path), None if is_text else wanted, *how)) not in self._sheets:
            found = read_sheet(path, wanted, *how)
            known = (sheet for other, sheet in self._sheets.items() if other[0] == key[0])
            self._sheets[key] = next((sheet for sheet in known if sheet == found), found)
        return self._sheets[key]

    def doubt(self, options: TableFile | ProfileFile, text: str) -> None:
        """Said once, however many series the file gives."""
        if (note := f"{options.file}: {text}") not in self.notes:
            self.notes.append(note)
