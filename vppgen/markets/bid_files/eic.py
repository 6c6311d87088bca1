"""Energy Identification Codes, which name the parties and the zones of Europe's markets."""

import string

from vppgen.case.presets import Preset
from vppgen.case.values import shown
from vppgen.errors import InputError

_ALPHABET = string.digits + string.ascii_uppercase + "-"
_SHAPE = "16 capital letters, digits or hyphens"


def check_character(code: str) -> str:
    """What a code must end in, given its first 15 characters."""
    total = sum((16 - at) * _ALPHABET.index(own) for at, own in enumerate(code[:15]))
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
    code = {name.lower(): own for name, own in preset.zones.items()}.get(zone.lower(), zone)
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
