"""What a platform asks of any file: a format that it takes, EIC codes, and bids within limits."""

import math
import string
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from vppgen.case.parsing import suggestion
from vppgen.case.presets import Operator, Preset, ReserveBid, preset_named, preset_names
from vppgen.case.values import LARGEST_NUMBER, shown
from vppgen.errors import Fault, InputError

_ALPHABET = string.digits + string.ascii_uppercase + "-"
_SHAPE = "16 capital letters, digits or hyphens"
FORMATS = ("csv", "regelleistung", "reservebid")
_HOUR = timedelta(hours=1)
# Digits of a kW and of a cent, beyond which there is only the noise of arithmetic.
_DIGITS = 6


def check_character(code: str) -> str:
    """What a code must end in, given its first 15 characters."""
    total = sum((16 - at) * _ALPHABET.index(letter) for at, letter in enumerate(code[:15]))
    return _ALPHABET[-total % len(_ALPHABET)]


def sender_code(sender: str | None) -> str:
    if sender is None:
        raise InputError(f"--format reservebid needs --sender, your company's EIC code ({_SHAPE})")
    if not _is_code(sender):
        raise InputError(f"--sender must be an EIC code of {_SHAPE}, not {shown(sender)}")
    return sender


def zone_code(preset: Preset, zone: str | None) -> str:
    """`zone` is a name or a code, and may be left out where the market has only one."""
    if zone is None:
        only, *others = preset.zones.values()
        if others:
            raise InputError(
                f"{preset.name} has several zones; name yours with --zone: {zone_list(preset)}"
            )
        return only
    code = {name.lower(): eic for name, eic in preset.zones.items()}.get(zone.lower(), zone)
    if not _is_code(code):
        raise InputError(
            f"--zone must be {zone_list(preset)}, or another EIC code of {_SHAPE}, "
            f"not {shown(zone)}"
        )
    return code


def zone_list(preset: Preset) -> str:
    return ", ".join(f"{name} ({code})" for name, code in preset.zones.items())


def _is_code(text: str) -> bool:
    return len(text) == 16 and set(text) <= set(_ALPHABET)


def check_format(
    format: str, preset: Preset | None, currency: str, sender: str | None, zone: str | None
) -> None:
    if format not in FORMATS:
        hint = suggestion(format, FORMATS)
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not '{format}'{hint}")
    if format == "csv":
        return
    if preset is None:
        raise InputError(
            f"--format {format} needs a market, but the case names none; set product.preset to "
            f"one of {_presets_taking(format)}, or use --format csv"
        )
    if format not in platforms_of(preset):
        raise not_taken(format, preset)
    if currency != preset.currency:
        raise InputError(
            f"{preset.name} takes bids in {preset.currency}, but the case's currency is "
            f"{currency}; give its prices in {preset.currency}, or use --format csv"
        )
    if format == "reservebid":
        sender_code(sender)
    zone_code(preset, zone)


def format_warnings(
    format: str, preset: Preset | None, sender: str | None, zone: str | None
) -> list[str]:
    """For arguments that have passed `check_format`."""
    unused = {"sender": sender and format != "reservebid", "zone": zone and format == "csv"}
    warnings = [f"--format {format} does not use --{flag}" for flag in unused if unused[flag]]
    if format == "csv" or preset is None:
        return warnings
    codes = {"zone": zone_code(preset, zone)}
    if format == "reservebid":
        codes["sender"] = sender_code(sender)
    warnings += [
        f"--{flag} {code} does not end in its check character, so the market will not know it; "
        "look for a typing error"
        for flag, code in codes.items()
        if code[-1] != check_character(code)
    ]
    if codes["zone"] not in preset.zones.values():
        warning = f"--zone {codes['zone']} is not a zone of {preset.name}: {zone_list(preset)}"
        if preset.reserve_bid:
            operator = operator_of(preset, preset.reserve_bid, codes["zone"])
            warning += f"; the file is addressed to {operator.name}"
        warnings.append(warning)
    layout = preset.reserve_bid if format == "reservebid" else preset.regelleistung
    if layout and not layout.confirmed:
        warnings.append(
            f"the layout of --format {format} is not confirmed for {preset.title}; "
            "try the file on the operator's test system first"
        )
    return warnings


def not_taken(format: str, preset: Preset) -> InputError:
    return InputError(
        f"--format {format} is for {_presets_taking(format)}; "
        f"for {preset.name}, use --format {' or '.join([*platforms_of(preset), 'csv'])}"
    )


def operator_of(preset: Preset, layout: ReserveBid, zone: str) -> Operator:
    """A zone that the preset lacks goes to its first operator, as `format_warnings` says."""
    by_zone = {
        preset.zones[name]: operator for operator in layout.operators for name in operator.zones
    }
    return by_zone.get(zone, layout.operators[0])


def platforms_of(preset: Preset) -> list[str]:
    """The formats that its market takes."""
    layouts = {"regelleistung": preset.regelleistung, "reservebid": preset.reserve_bid}
    return [format for format, layout in layouts.items() if layout]


def _presets_taking(format: str) -> str:
    return ", ".join(name for name in preset_names() if format in platforms_of(preset_named(name)))


@dataclass(frozen=True)
class Rung:
    """One bid of a ladder."""

    start: datetime
    end: datetime
    direction: Literal["up", "down", "symmetric"]
    size_kw: float
    """Of this bid alone, not of the ladder up to it; 0 withdraws it."""
    price_per_mw_h: float
    id: str = ""
    """Empty for a bid that no later file can change."""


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
    sold = preset.product["direction"]
    if rung.direction not in (directions := ("up", "down") if sold == "both" else (sold,)):
        yield f"{preset.name} takes {' and '.join(directions)} bids only; change product.direction"


def _size_faults(rung: Rung, preset: Preset) -> Iterator[str]:
    size_kw, most_kw = round(rung.size_kw, _DIGITS), preset.maximum_kw or LARGEST_NUMBER
    size, market = f"{size_kw:.12g} kW", preset.name
    if size_kw and size_kw < preset.minimum_kw:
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
