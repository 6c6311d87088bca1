"""The units that headers and cells state: converted where that is certain, and else named."""

import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from vppgen.case.constraints import BOUNDS
from vppgen.case.dated import HOUR_S
from vppgen.readers.numbers import CURRENCY, Currency, currencies_in
from vppgen.readers.sheet import BadFile

_KNOWN = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))
_UNITS: dict[str, tuple[str, float]] = _KNOWN["units"]
_SPANS = {names: ("time", seconds / HOUR_S) for names, seconds in _KNOWN["spans"].items()}
_PER = r"[)\]]?[ _]*(?:/|(?<![a-z])(?:per|pro|par|por|je)(?![a-z]))[ _(]*"
_ANY = "|".join(_UNITS)
_STATED = re.compile(
    rf"(?<![^\W_])(?<!\d )({_ANY})(?:{_PER}({_ANY}|{'|'.join(_SPANS)}))?(?![^\W_])", re.IGNORECASE
)
_SPAN = re.compile(
    rf"(?i)(?:{_PER}|(?<=W)(?:-|[·*](?=\d)| (?:and|und|et|och) (?!p[aer])))"
    r"(?:([1-9]\d*)[ _-]?)?((?:half|halbe|demi|quarter)?.?[^\W\d_]*)"
)
# In `EUR/MW (30 min)` that may be the unit, or only the rows' step.
_LOOSE_SPAN = re.compile(r"(?i)[kM]W(?![a-z]).*(?<!\d)(?!60 ?m|1 ?h)\d+[ _-]?(min|h\b)")
# As in `EnergyWh`, `kwhDelivered` and `3x25A`.
_GLUED = re.compile(
    r"(?<=[a-z]{2})(?:(?<![Pp]ea)(?=[kKM][Ww][Hh]?$)|(?:(?<!k)|(?<=[Pp]eak))(?=Wh?$))"
    r"|(?<=[Ww]h)(?=[A-Z][a-z])|(?<=x\d\d)(?= ?A\b)"
)
_OF_THE_ROW = re.compile("block|isp|ptu|mtu|period[eo]?|interval+")
_OF_A_FIELD = re.compile(r"_((?:kwh?|kvar?|kv|ohm|c|k)(?:_per_[a-z]+)?)$")
_PLAIN = re.compile(
    rf"(?:{CURRENCY}|(?i:[kmg]?(?:wh?|wp|va|var)))(?:\s*(?:/|per)\s*\S+( min)?)?"
    r"|°\s?[CF]|K|%|p\.?u\.?"
)
_HEADS = re.compile(r"(?i)|-|units?|einheit|text|id|name|.*[(\[].*[)\]]|.*/.*")
_PRICE_PER_KWH = re.compile(rf"(?i)(?<![^\W_])({CURRENCY}|[cp])(?:{_PER}|_)kWh")
_IN_THOUSANDS = re.compile(
    rf"(?<![^\W_])(?:[kTM]|Mio\.? ?|Tsd\.? ?)(?:€|EUR|SEK|NOK|DKK|CHF|GBP|USD)|(?i:{_PER}GWh?)"
)
# People write one for the other, and mean the field's.
_MISTAKEN = {"power", "energy", "apparent power", "reactive power"}
Meant = TypeVar("Meant")


class Unit(NamedTuple):
    quantity: str
    size: float
    per: str = ""
    """The quantity that it is divided by."""
    is_sure: bool = True
    """A lone letter, as in `Roof A`, may be no unit."""


def _spelled(text: str, known: Mapping[str, Meant], default: Meant) -> Meant:
    return next((known[names] for names in known if re.fullmatch(names, text, re.I)), default)


@lru_cache(maxsize=1024)
def unit_in(text: str) -> Unit | None:
    """The first in brackets, else the last: kW in `PV (kW at 25 °C)`, and in `Moc w kW`."""
    text = _GLUED.sub("(", text)
    for part in (*re.findall(r"[(\[]([^()\[\]]+)", text)[::-1], text):
        matches = list(_STATED.finditer(part))
        for match in matches[::-1] if part is text else matches:
            is_sure = len(match[0]) > 1 or match[0] in ("%", part.strip())
            if not is_sure and match.end() < len(part):
                continue
            quantity, size = _spelled(match[1], _UNITS, ("", 1.0))
            per, per_size = _spelled(match[2] or "", _SPANS | _UNITS, ("", 1.0))
            if (quantity, per) == ("energy", "time") and per_size == 1:
                quantity, per = "power", ""
            elif quantity == per:
                quantity, per = "a share", ""
            return Unit(quantity, size / per_size, per, is_sure or match[0] in "Ww")
    return None


def is_plain_unit(text: str) -> bool:
    """Whether it is a unit that no header or title would be mistaken for."""
    return bool(_PLAIN.fullmatch(text.strip("()[] ")))


def is_unit(text: str) -> bool:
    """Whether it may stand in a row of units."""
    return bool(_HEADS.fullmatch(text) or _STATED.fullmatch(text) or is_plain_unit(text))


def is_money(name: str) -> bool:
    return name.endswith(("_per_mwh", "_per_mvarh", "_per_kh"))


def field_factor(name: str, stated: str) -> tuple[float, str | None]:
    """What turns numbers in the `stated` unit into the field's, and a doubt if there is one."""
    if (unit := unit_in(stated)) is None or stated == name or name in BOUNDS:
        return 1.0, None
    suffix = _OF_A_FIELD.search(name)
    wanted = (suffix and unit_in(suffix[1])) or Unit("a share", 1.0)
    # A ramp may be given in kW, and a rate in per cent of something.
    if unit.quantity == wanted.quantity and (unit.per in (wanted.per, "") or not suffix):
        return float(f"{unit.size / (wanted.size if unit.per else 1):.12g}"), None
    quantity = f"{unit.quantity} per {unit.per}".removesuffix(" per ")
    doubt = f"gives {name} as {quantity} ({stated})"
    advice = f'; convert it with "factors": {{"{name}": …}}'
    if not unit.is_sure or (unit.quantity in _MISTAKEN and not re.search(r"\b[MG]?W", stated)):
        return 1.0, f"it {doubt}, which is read as it stands{advice}, or confirm that with 1"
    raise BadFile(doubt + (advice if unit.quantity != "Fahrenheit" else "; write it in °C"))


def price_factor(stated: Sequence[str], currency: str, option: str) -> float:
    """What turns prices into the case's currency per MWh. `stated` are headers and units."""
    if scaled := next(filter(_IN_THOUSANDS.search, stated), None):
        raise BadFile(f"has prices in '{scaled.strip()}'; give {option} to {currency}/MWh")
    named = [money for text in stated for money in currencies_in(text)[:1]]
    foreign = [money for money in named if not money.may_be(currency)]
    # `energy_kwh` is no price, and `eur_kwh` is.
    per_kwh = [
        text
        for text in stated
        if re.search(rf"(?i)(?:{_PER}{'|_' if named else ''})k?Wh", text)
        if not re.search(r"(?i)Wh?\s*/\s*k?Wh|CO2e?\s*/", text)
    ]
    if not (per_kwh or foreign):
        return 1.0
    if per_kwh and (exact := _PRICE_PER_KWH.search(per_kwh[0])):
        coin, codes = exact[1].lower().rstrip("."), Currency.named(currency).codes
        of = _spelled(coin, _KNOWN["hundredths"], "")
        if codes & set(of.split()) and not any(money.codes for money in foreign):
            return 10.0
        if named and not foreign and not re.search(r"(?i)\b(c|ct|c[eé]nt\w*|p)\b", per_kwh[0]):
            return 1000.0
    raise BadFile(
        f"has prices in {(foreign or named or [Currency.named(currency)])[0].name}/"
        f"{'k' if per_kwh else 'M'}Wh, and the case in {currency}/MWh; "
        f"give {option} from the one to the other"
    )


def per_mw_and_hour(label: str, factor: float, is_per_row: bool) -> tuple[float, bool]:
    """The factor on a price of reserve, and whether that is for its row's whole interval."""
    factor *= 1000 if re.search(rf"(?i)(?:{_PER}|_)kW(?![a-z])", label) else 1
    unread = BadFile(f"has prices in '{label.strip()}'; give the \"factor\" to those per MW and h")
    for match in list(_SPAN.finditer(label))[::-1]:
        if _OF_THE_ROW.fullmatch(word := match[2].lower()):
            return factor, True
        if hours := _spelled(word, _SPANS, ("", 0))[1]:
            return factor / hours / int(match[1] or 1), False
        if label[: match.start()].upper().endswith(("MW", "KW")):
            raise unread
    if not is_per_row and _LOOSE_SPAN.search(label):
        raise unread
    return factor, is_per_row
