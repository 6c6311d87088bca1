"""The units that a table states, against those of its fields."""

import re

from vppgen.tables.money import CURRENCY, currencies_in
from vppgen.tables.numbers import is_number, split_unit
from vppgen.tables.sheet import BadFile, Cell, text_of

BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)
_SCALED = re.compile(r"([kmg]?)(w|wh|wp|va|var|v|ohm)")
_PER_ENERGY = re.compile(r"(?:/|per)[ _]?([kmg]?)wh$")
_SIZES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_WORDS = {"", "-", "%", "unit", "units", "einheit", "text", "id", "name", "pu", "p.u.", "°c", "k"}
_PLAIN = re.compile(
    rf"(?:{CURRENCY}|(?i:[kmg]?(?:wh?|wp|va|var)))(?:\s*(?:/|per)\s*\S+)?|°\s?[CF]|K|%|p\.?u\.?"
)
_PER_KWH = re.compile(r"(/|per|_)[ _]?kWh", re.IGNORECASE)


def is_plain_unit(text: str) -> bool:
    """Of those that no header or title would be mistaken for."""
    return bool(_PLAIN.fullmatch(text.strip("()[] ")))


def check_currency(stated: str, currency: str, option: str) -> None:
    """`stated` is a header or a unit of values that are taken as they are."""
    named, per = currencies_in(stated)[:1], _PER_KWH.search(stated)
    is_share = re.search(r"(?i)kWh?\s*/\s*kWh|CO2e?\s*/", stated)
    # `energy_kwh` is no price, and `eur_kwh` is.
    is_per_kwh = per and not is_share and (named or per[1] != "_")
    if is_per_kwh or (named and not named[0].may_be(currency)):
        raise BadFile(
            f"has prices in {named[0].name if named else currency}/{'k' if is_per_kwh else 'M'}Wh, "
            f"and the case in {currency}/MWh; give {option} from the one to the other"
        )


def size_in_kilo(stated: str) -> float | None:
    """0.001 for `Energy (Wh)`; None if it ends in no such unit."""
    unit = _SCALED.fullmatch(re.split(r"[\s_(\[\d]", stated.lower().rstrip(")] "))[-1])
    return _SIZES[unit[1]] / _SIZES["k"] if unit else None


def is_unit(text: str) -> bool:
    is_known = text.lower() in _WORDS or _SCALED.fullmatch(text.lower()) or is_plain_unit(text)
    return bool(is_known or BRACKETED.fullmatch(text) or "/" in text)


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


def is_money(name: str) -> bool:
    return name.endswith(("_per_mwh", "_per_mvarh"))


def is_percentage(cell: Cell) -> bool:
    return text_of(cell).endswith("%")


def bare(cell: Cell, name: str) -> Cell:
    """`5 kW` is 5 in a field of kW, and `5 €` in one of money."""
    if is_money(name) and currencies_in((parts := split_unit(cell))[1]):
        return parts[0]
    if isinstance(cell, str) and (match := re.fullmatch(r"(.*\d)\s*([a-zA-Z]+)\s*", cell)):
        unit = match[2].lower().replace("wp", "w")
        return match[1] if name.endswith(f"_{unit}") and "_per_" not in name else cell
    return cell
