"""One cell of a table: its text, a header's words, and what must be escaped or spelled as JSON."""

import json
import re
import sys
import unicodedata
from collections.abc import Collection
from datetime import datetime, time
from numbers import Integral
from typing import Any, TypeAlias

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_PADDED = re.compile(r"'*\s|.*\s\Z", re.DOTALL)
Cell: TypeAlias = str | float | datetime | time
"""An empty cell is the empty text."""


def defused(text: str) -> str:
    """The text, with an apostrophe in front if a spreadsheet could run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def escaped(text: str) -> str:
    """Like `defused`, for a file that is read back, which would lose spaces at the ends."""
    return f"'{text}" if _FORMULA.match(text) or _PADDED.match(text) else text


def unescaped(cell: str) -> str:
    rest = cell[1:]
    is_escaped = cell.startswith("'") and (_FORMULA.match(rest) or _PADDED.match(rest))
    return rest if is_escaped else cell.strip()


def text_of(cell: Cell) -> str:
    """The cell as text. A whole number in a spreadsheet is the id 7, not 7.0."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell.strip() if isinstance(cell, str) else cell.isoformat()


def number_cell(value: Any) -> Cell:
    """Long ids would lose digits as floats."""
    return str(value) if isinstance(value, Integral) and abs(int(value)) > 2**53 else float(value)


def id_key(text: str) -> str:
    """An id as it was meant: pandas writes 101 as 101.0, and macOS an accent apart."""
    return re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFC", text))


def header_key(cell: Cell) -> str:
    """The header's words with underscores: `p_nom_kw` for `P nom (kW)`."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return re.sub(r"[\W_]+", "_", text).strip("_")


def squashed(header: Cell) -> str:
    """The header's letters alone: `totalenergy` for `Total Energy` and `TotalEnergy`."""
    return header_key(header).replace("_", "")


def words_of(text: str) -> list[str]:
    """The words in lower case. `HourEndingUTC` has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", spaced).casefold())


def series_cell(text: str, profile_names: Collection[str]) -> Any:
    """A profile's name or a list in JSON; the text itself if it is neither."""
    if text not in profile_names and text.startswith("["):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            pass
    return text


def series_text(value: Any, profile_names: Collection[str]) -> str:
    """What `series_cell` reads back, in a column that is not all numbers."""
    if isinstance(value, str):
        return value
    text = json.dumps(value)
    while text in profile_names:
        if text.startswith("["):
            text = f"[ {text[1:]}"
        else:
            text = f"-0{text[1:]}" if value < 0 else f"0{text}"
    return text


def is_frame(value: object) -> bool:
    """Whether it is a DataFrame or a Series. Whoever has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def is_counted(frame: Any) -> bool:
    """Whether its index only numbers the rows."""
    index = frame.index
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iuf"
