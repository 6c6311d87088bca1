"""Change single fields of a raw case by dotted path, before it is validated."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from vppgen import limits
from vppgen.case.parsing import suggestion
from vppgen.errors import InputError
from vppgen.readers.options import ProfileFile, TableFile
from vppgen.tables.frames import is_frame

_FILE_OPTIONS = TableFile.model_fields | ProfileFile.model_fields


def apply_overrides(
    raw: Any, changes: Mapping[str, object], lacking: Mapping[str, Collection[str]] | None = None
) -> dict[str, object]:
    """Set `product.ramp_minutes` or `batteries.bess0.capacity_kwh`: rows go by id or position.

    Returns those whose path leads into a file that is yet to be read. `lacking` has, by table,
    the ids of homes with no such device, which must not pass for positions.
    """
    return {path: own for path, own in changes.items() if not _apply(raw, path, own, lacking or {})}


def _apply(raw: Any, path: str, value: object, lacking: Mapping[str, Collection[str]]) -> bool:
    keys = re.sub(r"\[([^\]]*)\]", r".\1", path).split(".")
    if len(keys) > limits.NESTING:
        raise InputError(f"cannot set {path[:200]}: the path is too long")
    if keys[1:] and keys[1] in lacking.get(keys[0], ()):
        raise InputError(f"cannot set {path}: the home '{keys[1]}' has no {keys[0]}")
    node = raw
    while True:
        if isinstance(node, list):
            key, keys = _find_row(node, keys, path)
        elif isinstance(node, dict):
            is_profiles = node is raw.get("profiles") and (len(keys) == 1 or keys[0] in node)
            is_file = "file" in node and "distribution" not in node and not is_profiles
            if is_file and keys[0] not in _FILE_OPTIONS:
                return False
            key, keys = keys[0], keys[1:]
            if keys and node.get(key) is None:
                node[key] = {}
        else:
            raise InputError(f"cannot set {path}: '{keys[0]}' would be inside a plain value")
        if not keys:
            node[key] = value
            return True
        if is_frame(node[key]):
            node[key] = {"file": node[key]}
        node = node[key]


def _find_row(rows: list[Any], keys: list[str], path: str) -> tuple[Any, list[str]]:
    ids = [row.get("id") if isinstance(row, dict) else None for row in rows]
    # An id may itself contain dots.
    for length in range(len(keys), 0, -1):
        if (row_id := ".".join(keys[:length])) in ids:
            return ids.index(row_id), keys[length:]
    if keys[0].isdecimal() and int(keys[0]) < len(rows):
        return int(keys[0]), keys[1:]
    hint = suggestion(keys[0], (row_id for row_id in ids if isinstance(row_id, str)))
    raise InputError(f"cannot set {path}: no row has the id or position '{keys[0]}'{hint}")
