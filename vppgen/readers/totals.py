"""Rows of totals, which are told from devices by their sums and their labels."""

import re
from collections import Counter
from collections.abc import Callable

import numpy as np

from vppgen.cells import header_key, text_of
from vppgen.readers.layouts import TOTALS
from vppgen.readers.numbers import is_missing
from vppgen.readers.sheet import BadFile, Sheet

# A sum may be rounded to three digits.
_ROUNDING = 5e-3
_ADVICE = "has '{}', which looks like a row of totals; remove it, or make it the second row"


def rows_of_totals(
    body: Sheet, columns: list[list[float | None]], of_text: list[int], doubt: Callable[[str], None]
) -> list[int]:
    """The rows that sum those above them, their group or all others. `columns` are those in kW
    and kWh, and `of_text` the places of names and times."""
    amounts = np.nan_to_num(np.array(columns, dtype=float).T).clip(-1e18, 1e18)
    cells = zip(*map(body.column, of_text), strict=True)
    texts = [[text_of(cell) for cell in row if not is_missing(cell)] for row in cells]
    labels = [row[0] if row else "" for row in texts]
    shapes = [re.sub(r"\d+|^[A-Za-z]$", "0", label) for label in labels]
    numbered = Counter(shape for shape in shapes if "0" in shape)
    are_numbered = 2 * numbered.total() >= len(shapes)
    has_pattern = 2 * max(numbered.values(), default=0) > len(shapes)
    whole, above, group = amounts.sum(axis=0), np.zeros(len(columns)), np.zeros(len(columns))
    found: list[int] = []
    for at, row in enumerate(amounts if len(amounts) > 2 and of_text else ()):
        is_called_so, kept = header_key(labels[at]) in TOTALS, at - len(found)
        # A home may happen to be as large as two others, but it is named as they are.
        is_alike = numbered[shapes[at]] > has_pattern and are_numbered
        stands_out = not labels[at] or (are_numbered and "0" not in shapes[at])
        is_at_edge = at == 0 or len(amounts) - at <= (2 if kept > 2 else 1)
        is_open = is_at_edge or (not is_alike and kept > 1 and row.sum() > 0.99 * group.sum())
        if row.any() and len(set(texts[at])) < 2 and (is_called_so or stands_out or is_open):
            sums = [whole - row, *([above, group] if kept > 1 else [])]
            # The mean often follows the sum.
            sums += [above / kept] if found and kept else []
            share = np.isclose(sums, row, _ROUNDING)[:, row != 0].mean(axis=1).max()
            is_likely = share > 0.5 or (share == 0.5 and kept > 2)
            if (is_called_so and share) or (stands_out and is_likely):
                found.append(at)
                group = 0 * group
                continue
            if share == 1 and amounts.any(axis=1).sum() > 2:
                # Among few sizes, as 5, 5 and 10, a sum comes about by chance.
                is_telling = len(set(amounts[: at or None][:50].flat) - {0, *row}) > 2
                if is_telling and is_at_edge and not is_alike:
                    raise BadFile(_ADVICE.format(labels[at][:60]), body.lines[at])
                if is_telling or (is_at_edge and not is_alike):
                    doubt(f"'{labels[at][:60]}' is the sum of other rows; if a total, remove it")
        above, group = above + row, group + row
    if labels[1:] and header_key(labels[-1]) in TOTALS and len(labels) - 1 not in found:
        raise BadFile(_ADVICE.format(labels[-1]), body.lines[-1])
    return found
