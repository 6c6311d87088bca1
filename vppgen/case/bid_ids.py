"""A bid's lasting id: a UUID from which the case alone tells its lot.

Its 32 digits are 16 for the plant and the lot, 4 for the auction, 5 for the rung, and 7 that check
the others. Platforms keep these ids, so the rule must never change.
"""

import hashlib
import json
from collections.abc import Sequence
from uuid import UUID, uuid5

from vppgen.case.blocks import Lot

_NAMESPACE = UUID("6f1d3a52-8c0e-4b7a-9d44-27b5e0c9a1f3")
LOT_DIGITS, LADDER_DIGITS = 16, 20
"""How many of the first digits the bids of a lot share, and those of one auction for it."""
FIRST_AUCTION = "8000"


def lot_digits(plant: str, lot: Lot) -> str:
    edges_s = [round(edge.timestamp()) for edge in (lot.start, lot.end)]
    name = json.dumps([plant, lot.product.name, *edges_s, lot.direction])
    return uuid5(_NAMESPACE, name).hex[:LOT_DIGITS]


def ladder_digits(plant: str, lots: Sequence[Lot], awarded_kw: Sequence[float]) -> list[str]:
    """For each lot. Once a product has awards, its bids are for a later auction: they get other
    ids, or they would change those that have won."""
    won: dict[str, list[tuple[str, float]]] = {}
    for lot, award_kw in zip(lots, awarded_kw, strict=True):
        if award_kw:
            won.setdefault(lot.product.name, []).append((lot_digits("", lot), round(award_kw, 3)))
    auctions = {name: 1 + int(_digest(json.dumps(rows)), 16) % 0x3FFF for name, rows in won.items()}
    # The two highest bits say which kind of UUID it is.
    return [
        f"{lot_digits(plant, lot)}{0x8000 + auctions.get(lot.product.name, 0):x}" for lot in lots
    ]


def bid_id(ladder: str, rung: int) -> str:
    """Rungs count from 1."""
    digits = f"{ladder}{rung:05x}"
    return str(UUID(digits + _digest(digits)))


def digits_of(text: str) -> str:
    """Of an id, however a platform spells it; empty if `bid_id` did not make it."""
    digits = text.strip().strip("{}").replace("-", "").lower()
    return digits if len(digits) == 32 and digits[25:] == _digest(digits[:25]) else ""


def auction_digits(text: str) -> str:
    return digits_of(text)[LOT_DIGITS:LADDER_DIGITS]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:7]
