"""Currencies, as headers and cells state them."""

import re
from typing import NamedTuple

from vppgen.tables.sheet import words_of

_DOLLARS = "USD AUD CAD NZD SGD MXN HKD"
_CODES = f"EUR CHF GBP NOK SEK DKK ISK PLN CZK HUF RON BGN HRK RSD UAH JPY CNY INR KRW {_DOLLARS}"
_CODES += " BRL ZAR"
# What each may stand for. A hundredth is no currency that a case could be in.
_MEANINGS = {code.lower(): code for code in _CODES.split()} | {
    **dict.fromkeys(("€", "euro", "euros"), "EUR"),
    **dict.fromkeys(("kr", "kroner", "kronor"), "DKK NOK SEK ISK"),
    **dict.fromkeys(("ct", "cent", "cents", "¢", "rp", "öre", "øre", "pence"), ""),
    **{"£": "GBP", "$": _DOLLARS, "¥": "JPY CNY", "₹": "INR", "zł": "PLN", "kč": "CZK"},
    **{"sfr": "CHF", "lei": "RON", "₺": "TRY", "₩": "KRW", "円": "JPY", "元": "CNY"},
}
_SHORT = {"Fr": "CHF", "Ft": "HUF", "TL": "TRY", "Rs": "INR"}
_SIGNS = "€£$¥₹¢₺₩円元"
_GLUED = re.compile(rf"(?:price|preis|pris|prix|cost)({'|'.join(_CODES.lower().split())})")
_BEFORE_ENERGY = re.compile(r"\b(?!CO2)([A-Z]{3}|Ft|Fr|TL|Rs|c|p)\.?\s*/\s*[kM]Wh")
_NAMES = "|".join(map(re.escape, sorted([*_MEANINGS, "fr", "ft"], key=len, reverse=True)))
CURRENCY = rf"(?i:{_NAMES})\.?"
"""A pattern."""


class Money(float):
    """A spreadsheet's number whose format shows a currency."""

    currency: str


class Currency(NamedTuple):
    name: str
    codes: frozenset[str]

    @classmethod
    def named(cls, name: str) -> "Currency":
        meaning = _MEANINGS.get(name.lower(), _SHORT.get(name, name.upper()))
        return cls(meaning if len(meaning) == 3 else name, frozenset(meaning.split()))

    def may_be(self, name: str) -> bool:
        return bool(self.codes & Currency.named(name).codes) or self.name.upper() == name.upper()


def currencies_in(text: str) -> list[Currency]:
    """Also within a word, as in `SpotPriceDKK`."""
    spaced = re.sub(f"[{_SIGNS}]", lambda sign: f" {sign[0]} ", re.sub("(?i)per.cent", "", text))
    words = [own for part in spaced.split() for own in words_of(part) or [part]]
    names = [word for word in words if word in _MEANINGS]
    names = names or _GLUED.findall(text.lower()) or _BEFORE_ENERGY.findall(text)
    return list(map(Currency.named, dict.fromkeys(names)))
