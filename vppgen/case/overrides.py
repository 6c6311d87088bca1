"""Change single fields of a raw case by dotted path, before it is validated."""

import re
from typing import Any

from vppgen.case.parsing import suggestion
from vppgen.errors import InputError


def apply_override(raw: Any, path: str, value: object) -> None:
    """Set `product.ramp_minutes` or `batteries.bess0.capacity_kwh`: rows go by id or position."""
    keys = re.sub(r"\[([^\]]*)\]", r".\1", path).split(".")
    node = raw
    while True:
        if isinstance(node, list):
            key, keys = _find_row(node, keys, path)
        elif isinstance(node, dict):
            key, keys = keys[0], keys[1:]
            if keys and node.get(key) is None:
                node[key] = {}
        else:
            raise InputError(f"cannot set {path}: '{keys[0]}' would be inside a plain value")
        if not keys:
            node[key] = value
            return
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
