"""The units that a table states, against those of its fields."""

import re

from vppgen.tables.numbers import is_number
from vppgen.tables.sheet import BadFile, Cell, text_of

BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SCALED = re.compile(r"([kmg]?)(w|wh|wp|va|var|v|ohm)")
_PER_ENERGY = re.compile(r"(?:/|per)[ _]?([kmg]?)wh$")
_SIZES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_WORDS = {"", "-", "%", "unit", "units", "einheit", "text", "id", "name", "pu", "p.u.", "°c", "k"}


def is_unit(text: str) -> bool:
    text = text.lower()
    return bool(
        text in _WORDS or BRACKETED.fullmatch(text) or _SCALED.fullmatch(text) or "/" in text
    )


def check_unit(name: str, stated: str, cells: list[Cell], line: int) -> None:
    """`stated` is a header or a unit, such as `Power in MW`."""
    text = stated.lower().rstrip(")] ")
    own = [found for part in name.split("_") if (found := _SCALED.fullmatch(part))]
    word = re.split(r"[\s_(\[]", text)[-1]
    unit, factor = _SCALED.fullmatch(word), 1.0
    if text.endswith(("%", "percent")):
        is_bare = any(is_number(cell) and not is_percentage(cell) for cell in cells)
        factor = 0.01 if is_bare else 1.0
    elif (per := _PER_ENERGY.search(text)) and name.endswith("_per_mwh"):
        is_in_cents = re.search(r"\b(ct|cent|rp|p|öre)\W", text)
        factor = _SIZES["m"] / _SIZES[per[1]] / (100 if is_in_cents else 1)
    elif unit and own and not name.endswith("_per_mwh"):
        # Nobody gives a cable in megaohms.
        size = 1e-3 if word == "mohm" else _SIZES[unit[1]]
        factor = size / _SIZES[own[-1][1]]
    if factor != 1:
        raise BadFile(
            f"gives {name} in another unit ({stated}); "
            f'convert it with "factors": {{"{name}": {factor:g}}}',
            line,
        )


def is_percentage(cell: Cell) -> bool:
    return text_of(cell).endswith("%")


def bare(cell: Cell, name: str) -> Cell:
    """`5 kW` is 5 in a field of kW."""
    if isinstance(cell, str) and (match := re.fullmatch(r"(.*\d)\s*([a-zA-Z]+)\s*", cell)):
        unit = match[2].lower().replace("wp", "w")
        return match[1] if name.endswith(f"_{unit}") and "_per_" not in name else cell
    return cell
