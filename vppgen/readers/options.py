"""What a case can say about a file that it refers to."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from vppgen.case.values import Number, Record, Text

Wanted: TypeAlias = str | bool | int | float | list[str | bool | int | float]


class _File(Record):
    file: Text
    """CSV, Excel or HDF5, relative to the case's folder."""
    sheet: Text | None = None
    """Of a workbook. By default the only one, or the one named like the table or profile."""
    dataset: Text | None = None
    """Likewise, the path of a dataset or group within an HDF5 file."""
    delimiter: Annotated[str, Field(strict=True, pattern=r'^[^"\r\n\w]$')] | None = None
    """Between the cells of a text file; found by default."""
    encoding: Text | None = None
    """Of a text file that is not UTF-8, UTF-16 or Windows-1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it open."""
    day_first: Annotated[bool, Field(strict=True)] | None = None
    """Whether 03/04/2025 is 3 April, where the file leaves it open."""
    timezone: Text | None = None
    """IANA name for times without an offset; by default the file's own, else `time.timezone`."""
    where: dict[str, Wanted] = Field(default_factory=dict)
    """From a header to a value, or a list of values: only those rows are read."""


class TableFile(_File):
    """A table in another file, with a header row. For `ev_sessions` it may be a charging log."""

    columns: dict[str, Text | list[Text] | None] = Field(default_factory=dict)
    """From each header to a field, a list of fields, or null for a column to leave out."""
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Values of fields that the file lacks or leaves empty."""
    factors: dict[str, Number] = Field(default_factory=dict)
    """By field, what turns the file's numbers into its unit: 0.001 for W."""
    day: Text | None = None
    """Charging logs: the day of the log that stands for the product's, as 2019-05-14."""
    skip_faulty: Annotated[bool, Field(strict=True)] = False
    """Charging logs: leave out that day's faulty rows, with a warning."""

    def fields_under(self, header: str) -> list[str]:
        fields = self.columns[header]
        return [fields] if isinstance(fields, str) else fields or []

    @property
    def mapped_fields(self) -> list[str]:
        return [name for header in self.columns for name in self.fields_under(header)]


class ProfileFile(_File):
    """A profile or any other series in another file, such as a download of prices."""

    column: Text | None = None
    """Any unambiguous part of its header; needed where there are several."""
    time_column: Text | Literal[False] | None = None
    """Likewise for the time stamps; found by default. With false, rows are steps."""
    factor: Number | None = None
    """Multiplies every value. Needed for prices in another currency than the case's."""
    per: Text | None = None
    """A column to divide by, such as the installed power of a growing plant."""
    stamps: Literal["start", "end"] | None = None
    """Which edge of its interval a time stamp marks; by default what the file tells."""
    missing: float | str | list[float | str] | None = None
    """Codes that mean a gap, such as -999. By default such codes are found; with [] none is."""
    typical_year: Annotated[bool, Field(strict=True)] | None = None
    """Whether its days are placed on the case's year, whatever year they name; found by default."""
    sequence: Annotated[int, Field(strict=True, ge=1)] = 1
    """ENTSO-E: the auction, where there are two. 1 is the main one."""
