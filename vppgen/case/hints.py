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
    known = sorted({word for name in fields for word in name.split("_")} | _CONTRASTS)
    words = [_corrected(word, known) for word in words]
    if not (close := _saying_the_same(words, fields)):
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


def _corrected(word: str, known: list[str]) -> str:
    """The known word that it shortens or mistypes."""
    if word in known or len(word) < 3 or _UNIT.fullmatch(word):
        return word
    longer = [own for own in known if own.startswith(word) or word.startswith(f"{own}s")]
    glued = [own for own in known if len(own) > 3 and word.startswith(own)]
    return next(iter(difflib.get_close_matches(word, known, 1, 0.75) + longer + glued), word)


def _saying_the_same(words: list[str], fields: Collection[str]) -> list[str]:
    """The fields that have all of these words, and the fewest others."""
    meant = set(_meaning(words))
    added = {
        name: set(_meaning(name.split("_"))) - meant
        for name in fields
        if meant and meant <= set(name.split("_")) | ({"min"} if "minutes" in name else set())
    }
    close = [name for name in added if len(added[name]) == min(map(len, added.values()))]
    # `efficiency` may be that of charging or of discharging, but a cost is no reactive cost.
    is_choice = len(close) > 1 and all(added[name] & _CONTRASTS for name in close)
    return [name for name in close if is_choice or not added[name] & (_CONTRASTS | {"discomfort"})]
