"""Whether a format suits the market and the user's codes, known before any bid is priced."""

from vppgen.case.parsing import suggestion
from vppgen.case.presets import Operator, Preset, ReserveBid, preset_named, preset_names
from vppgen.errors import InputError
from vppgen.markets.bid_files.eic import check_character, sender_code, zone_code, zone_list

FORMATS = ("csv", "regelleistung", "reservebid")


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
    if format not in _formats_of(preset):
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
    unused = [("sender", sender)] * (format != "reservebid") + [("zone", zone)] * (format == "csv")
    warnings = [f"--format {format} does not use --{flag}" for flag, given in unused if given]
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
        f"for {preset.name}, use --format {' or '.join(_formats_of(preset))}"
    )


def operator_of(preset: Preset, layout: ReserveBid, zone: str) -> Operator:
    """A zone that the preset lacks goes to its first operator, as `format_warnings` says."""
    by_zone = {preset.zones[name]: own for own in layout.operators for name in own.zones}
    return by_zone.get(zone, layout.operators[0])


def _formats_of(preset: Preset) -> list[str]:
    layouts = {"regelleistung": preset.regelleistung, "reservebid": preset.reserve_bid}
    return [*(format for format, layout in layouts.items() if layout), "csv"]


def _presets_taking(format: str) -> str:
    return ", ".join(name for name in preset_names() if format in _formats_of(preset_named(name)))
