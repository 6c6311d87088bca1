"""One bid, and the limits that a market sets on it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from vppgen.case.presets import Preset
from vppgen.case.values import LARGEST_NUMBER
from vppgen.errors import Fault, InputError

_HOUR = timedelta(hours=1)
# Digits of a kW and of a cent, beyond which there is only the noise of arithmetic.
_DIGITS = 6


@dataclass(frozen=True)
class Rung:
    """One bid of a ladder."""

    start: datetime
    end: datetime
    direction: Literal["up", "down", "symmetric"]
    size_kw: float
    """Of this bid alone, not of the ladder up to it."""
    price_per_mw_h: float


def local_start(rung: Rung, preset: Preset) -> datetime:
    return rung.start.astimezone(ZoneInfo(preset.clock))


def quoted_price(rung: Rung, preset: Preset) -> Decimal:
    """Per MW and the market's own span. Rounded up to the cent, so that it still covers cost."""
    # Within one time zone, Python subtracts the clock's readings and misses a change of clock.
    hours = (rung.end.astimezone(UTC) - rung.start.astimezone(UTC)) / _HOUR
    price = rung.price_per_mw_h * (hours if preset.price_basis == "block" else 1)
    return Decimal(math.ceil(round(100 * price, _DIGITS))).scaleb(-2)


def check_rungs(rungs: Sequence[Rung], preset: Preset) -> None:
    """A market rejects a whole file for one bad bid, and no schema checks these limits."""
    faults = [
        Fault(message, "bids", f"{rung.start.isoformat(timespec='minutes')} {rung.direction}")
        for rung in rungs
        for rule in (_block_faults, _direction_faults, _size_faults, _price_faults)
        for message in rule(rung, preset)
    ]
    if faults:
        raise InputError(dict.fromkeys(faults))


def _block_faults(rung: Rung, preset: Preset) -> Iterator[str]:
    if rung.start.utcoffset() is None or rung.end.utcoffset() is None:
        yield "its times need an offset from UTC"
        return
    clock, hours = ZoneInfo(preset.clock), preset.product["block_hours"]

    def is_edge(instant: datetime) -> bool:
        local = instant.astimezone(clock)
        return not (local.hour % hours or local.minute or local.second or local.microsecond)

    if is_edge(rung.start):
        end = rung.start.astimezone(UTC) + _HOUR
        while not is_edge(end):
            end += _HOUR
        if end == rung.end.astimezone(UTC):
            return
    yield (
        f"is not for one block of {preset.name}, whose blocks last {hours:g} h from midnight in "
        f"{preset.clock}; change product.start or product.block_hours"
    )


def _direction_faults(rung: Rung, preset: Preset) -> Iterator[str]:
    own = preset.product["direction"]
    if rung.direction not in (directions := ("up", "down") if own == "both" else (own,)):
        yield f"{preset.name} takes {' and '.join(directions)} bids only; change product.direction"


def _size_faults(rung: Rung, preset: Preset) -> Iterator[str]:
    size_kw, most_kw = round(rung.size_kw, _DIGITS), preset.maximum_kw or LARGEST_NUMBER
    size, market = f"{size_kw:.12g} kW", preset.name
    if size_kw < preset.minimum_kw:
        yield f"{size} is under the minimum of {market}, {preset.minimum_kw:g} kW a bid"
    elif size_kw > most_kw:
        yield f"{size} is over the maximum of {market}, {most_kw:g} kW a bid"
    elif size_kw % preset.step_kw:
        yield f"{size} is not a multiple of the step of {market}, {preset.step_kw:g} kW"


def _price_faults(rung: Rung, preset: Preset) -> Iterator[str]:
    if not 0 <= round(100 * rung.price_per_mw_h, _DIGITS) <= 100 * LARGEST_NUMBER:
        yield (
            f"the price must be from 0 to {LARGEST_NUMBER:g} {preset.currency}/MW/h, "
            f"not {rung.price_per_mw_h:g}"
        )
