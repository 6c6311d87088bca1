"""How a case names a file, and the signals that stay in theirs: a year has 31 million values."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, PrivateAttr, ValidatorFunctionWrapHandler, WrapValidator

from vppgen.arrays import Floats
from vppgen.case.values import Instant, Number, Positive, Record, Series, Text, checked_series

Wanted: TypeAlias = str | bool | int | float | list[str | bool | int | float]
IN_MEMORY = "<Series>"
"""Stands for the file of a signal that was given in Python."""


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise ValueError(f"{name!r} is no encoding; Windows has such as cp1250") from None
    return name


class FileOptions(Record):
    file: Text
    """CSV, Excel or HDF5, relative to the case's folder."""
    sheet: Text | None = None
    """Of a workbook. By default the only one, or the one named like the table or profile."""
    dataset: Text | None = None
    """Likewise, the path of a dataset or group within an HDF5 file."""
    delimiter: Annotated[str, Field(strict=True, pattern=r'^[^"\r\n\w]$')] | None = None
    """Between the cells of a text file; found by default."""
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    """Of a text file that is not UTF-8 or UTF-16, such as `cp1250`; by default `cp1252`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it open."""
    day_first: Annotated[bool, Field(strict=True)] | None = None
    """Whether 03/04/2025 is 3 April, where the file leaves it open."""
    timezone: Text | None = None
    """IANA name for times without an offset; by default the file's own, else `time.timezone`."""
    where: dict[str, Wanted] = Field(default_factory=dict)
    """From a header to a value, or a list of values: only those rows are read."""


@dataclass(frozen=True, eq=False)
class Recording:
    """What a pandas Series held."""

    stamps: np.ndarray
    """UNIX seconds, or `datetime64` by the clock if its index has no zone."""
    values: Floats

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recording) and all(
            np.array_equal(ours, theirs, equal_nan=True)
            for ours, theirs in ((self.stamps, other.stamps), (self.values, other.values))
        )


class SignalFile(FileOptions):
    """A frequency or another signal. The case keeps this reference, and not the values."""

    column: Text | None = None
    """Any unambiguous part of its header; needed where there are several."""
    time_column: Text | None = None
    """Likewise for the time stamps; found by default."""
    factor: Number = 1.0
    """Multiplies every value: 0.001 for mHz, or one over the power that is a full call."""
    per: Text | None = None
    """A column to divide by, such as the power that was awarded."""
    offset: Number = 0.0
    """Is added last: 50 for a deviation from 50 Hz."""
    stamps: Literal["start", "end"] | None = None
    """Which edge of its interval a time stamp marks; by default what the file tells."""
    missing: float | str | list[float | str] | None = None
    """Further codes that mean a gap."""
    hold_seconds: Positive | None = None
    """How long a value holds at most; by default five of the usual steps around it."""
    start: Instant | None = None
    """Of a file without stamps: when its first value begins."""
    step_seconds: Positive | None = None
    """Of a file without stamps: from one value to the next."""

    _recording: Recording | None = PrivateAttr(None)

    @property
    def recording(self) -> Recording | None:
        return self._recording

    def holding(self, recording: Recording) -> "SignalFile":
        copy = self.model_copy()
        copy._recording = recording
        return copy

    def as_given(self) -> dict[str, Any]:
        """The reference as raw data, with a recording where the file's name goes."""
        stated = self.model_dump(mode="json", exclude_defaults=True)
        return stated | {"file": self._recording or self.file}


def _call(value: object, either: ValidatorFunctionWrapHandler) -> object:
    """The signal in the form that was meant, so that a fault is not reported for both forms."""
    if value is None or isinstance(value, dict | SignalFile):
        return None if value is None else SignalFile.model_validate(value)
    return checked_series(value)


CallSignal: TypeAlias = Annotated[Series | SignalFile | None, WrapValidator(_call)]
