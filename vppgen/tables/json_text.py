"""JSON files, with faults that say where."""

import json
import re
from collections import Counter
from typing import Any

from vppgen import limits
from vppgen.errors import Fault
from vppgen.tables.sheet import BadFile


def parsed_json(content: bytes, duplicates: list[Fault] | None = None) -> Any:
    """Keys that are given twice go to `duplicates`."""

    def noting(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        own = dict(pairs)
        if len(own) < len(pairs) and duplicates is not None:
            owner = f" in the row with id '{own['id']}'" if "id" in own else ""
            duplicates.extend(
                Fault(f"duplicate key, given {count} times{owner}", field=key)
                for key, count in Counter(key for key, _ in pairs).items()
                if count > 1
            )
        return own

    try:
        # Given bytes, the parser detects UTF-8, -16 and -32, with or without a byte-order mark.
        value = json.loads(content, object_pairs_hook=noting)
    except json.JSONDecodeError as error:
        place = f"at line {error.lineno}, column {error.colno}"
        raise BadFile(f"is not valid JSON: {error.msg} {place}{_hint(error)}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise BadFile(f"is not JSON in UTF-8 or UTF-16 (line {line}); save it as UTF-8") from None
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        raise BadFile("holds a number that is too long") from None
    check_nesting(value)
    return value


def check_nesting(value: object) -> None:
    level = [value]
    for _ in range(limits.NESTING + 1):
        nested = {id(node): node for node in level if isinstance(node, dict | list | tuple)}
        if not nested:
            return
        level = [
            child
            for node in nested.values()
            for child in (node.values() if isinstance(node, dict) else node)
            if not isinstance(child, float | str)
        ]
    raise too_deep()


def too_deep() -> BadFile:
    return BadFile(f"is nested too deeply; the limit is {limits.NESTING} levels")


def _hint(error: json.JSONDecodeError) -> str:
    before, after = error.doc[max(0, error.pos - 200) : error.pos], error.doc[error.pos :][:200]
    if re.match(r",\s*[]}]", after) or (before.rstrip().endswith(",") and after[:1] in ("]", "}")):
        return "; remove the comma after the last entry"
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    return '; JSON needs plain double quotes (")' if after[:1] in ("'", "“", "”", "„") else ""
