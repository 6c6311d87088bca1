"""What to say of a key that is no field. A field is suggested only if it means the same."""

import difflib
import re
from collections.abc import Collection

from vppgen.tables.sheet import words_of

_UNIT = re.compile(r"[kmg]?(w|wh|wp|va|var|varh|v)|m?ohm|pu|per|[chkfs]|min(ute)?s|hours?|pct|eur")
_SAME_UNIT = {"h": "hours", "hour": "hours", "mins": "minutes", "kwp": "kw"}
# Close in spelling, and not in meaning.
_CONTRASTS = {"min", "max", "import", "export", "charge", "discharge", "active", "reactive"}
_CONTRASTS |= {"online", "offline", "up", "down", "in", "out", "cost", "cop", "soc", "soh"}
_ELSEWHERE = {
    r"(feed_?in|export|sell)\w*(tariff|price|rate)|feed_?in|einspeiseverg": (
        "what export earns is 'feed_in_per_mwh' of a row of meters"
    ),
    r"^(notes?|comments?|description|remarks?|source|author|meta(data)?|info)$": (
        "text of your own goes into 'notes', at the top of the case"
    ),
}


def field_hint(key: str, fields: Collection[str]) -> str:
    """Empty if no field is close to it."""
    words = words_of(re.sub(r"(?i)[kmg]w[hp]?", lambda unit: unit[0].lower(), key))
    joined = "_".join(words)
    if spelled := [name for name in fields if _is_respelled(joined, name)]:
        return f"; did you mean '{spelled[0]}'?"
    close = [name for name in fields if _says_no_more(words, name.split("_"))]
    added = {name: set(_meaning(name.split("_"))) - set(words) for name in close}
    close = [name for name in close if len(added[name]) == min(map(len, added.values()))]
    # `efficiency` may be that of charging or of discharging, but a cost is no reactive cost.
    if (
        len(close) == 1
        and added[close[0]] & _CONTRASTS
        and len(_meaning(words)) < len(_meaning(close[0].split("_")))
    ):
        close = []
    if not close:
        hints = (hint for pattern, hint in _ELSEWHERE.items() if re.search(pattern, joined))
        return next((f"; {hint}" for hint in hints), "")
    names = " or ".join(f"'{name}'" for name in close[:3])
    if (units := _units(words)) and all(units != _units(name.split("_")) for name in close):
        return f"; there is {names}, but in another unit, so convert the value"
    return f"; did you mean {names}?"


def _is_respelled(key: str, name: str) -> bool:
    """Only the case and the spacing differ, or two neighbouring letters have changed places."""
    own, other = key.replace("_", ""), name.replace("_", "")
    swapped = (own[:at] + own[at + 1] + own[at] + own[at + 2 :] for at in range(len(own) - 1))
    return own == other or other in swapped


def _meaning(words: list[str]) -> list[str]:
    """Without the unit."""
    named = words[: words.index("per")] if "per" in words else words
    return [word for at, word in enumerate(named) if not (at and _UNIT.fullmatch(word))]


def _units(words: list[str]) -> list[str]:
    units = (word for word in words[1:] if _UNIT.fullmatch(word) and word not in ("per", "eur"))
    return [_SAME_UNIT.get(word, word) for word in units]


def _says_no_more(words: list[str], of_field: list[str]) -> bool:
    """Each word is one of the field's, if shortened or mistyped."""

    def is_same(word: str, other: str) -> bool:
        if word == other or {word, other} <= _CONTRASTS or min(len(word), len(other)) < 3:
            return word == other
        is_short = word.startswith(other) or other.startswith(word)
        return is_short or difflib.SequenceMatcher(None, word, other).ratio() >= 0.75

    meant = _meaning(words)
    if meant[1:] and meant == words and difflib.get_close_matches(words[-1], of_field[-1:], 1, 0.7):
        meant = meant[:-1] if _UNIT.fullmatch(of_field[-1]) else meant  # A mistyped unit.
    return bool(meant) and all(any(is_same(own, other) for other in of_field) for own in meant)
