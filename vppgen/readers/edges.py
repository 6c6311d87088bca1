"""Whether a profile's stamps are the starts or the ends of their intervals."""

import re

import numpy as np

from vppgen.case.dated import DAY_S, HOUR_S, clock_seconds, on_the_clock
from vppgen.readers.columns import Columns
from vppgen.readers.context import Context
from vppgen.readers.options import ProfileFile
from vppgen.readers.stamps import Stamps
from vppgen.readers.written import Written
from vppgen.tables.sheet import text_of

_ENDS_IN_TITLE = re.compile(
    r"(?i)(?:(?:hour|period|interval)[ -]ending|end of (?:the |each )?(?:hour|period|interval)"
    r"|intervallende)\b(?!\W*\d)"
)
_END_OF_DAY = re.compile(r"(?<![\d:])24:00|^24[:.]?00|[:T ]2400|^\d{8}24(00)*$")


def chosen_edge(
    written: Written, stamps: Stamps, columns: Columns, options: ProfileFile, context: Context
) -> tuple[str, str]:
    """`start` or `end`, and why."""
    if written.edge is not None:
        return written.edge
    if options.stamps is not None:
        return options.stamps, 'set by "stamps"'
    if (edge := stamps.edge(columns)) is not None:
        return edge, "from the header"
    if (sign := _sign_of_ends(written, stamps, columns, context)) is None:
        return "start", "as nothing speaks for ends"
    edge, why = sign
    context.doubt(
        options,
        f"its stamps are read as the {edge}s of their intervals, "
        f'{"as" if edge == "end" else "though"} {why}; set "stamps" to "start" or "end"',
    )
    return edge, "assumed"


def _sign_of_ends(
    written: Written, stamps: Stamps, columns: Columns, context: Context
) -> tuple[str, str] | None:
    """What speaks for ends, after the edge that is then taken."""
    clock_s = written.clock_s
    gaps_s = np.abs(np.diff(clock_s))
    step_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else DAY_S
    if step_s > HOUR_S:
        return None
    rows = columns.body.rows
    at_midnight = np.flatnonzero(clock_s % DAY_S == 0).tolist()
    texts = (text_of(rows[at][place]) for at in at_midnight[:1] for place in stamps.places(columns))
    if written.has_late_midnight or any(map(_END_OF_DAY.search, texts)):
        return "end", "its days last until 24:00"
    is_falling = np.median(np.diff(clock_s)) < 0
    first, last = (-1, 0) if is_falling else (0, -1)
    edges_s = [clock_s[[first, last]] % DAY_S]
    if step_s < HOUR_S and context.clock is not None and clock_s[first] % HOUR_S == step_s:
        # Stamps in UTC show the days of the user's clock only once they are moved to it.
        instants_s = (clock_s - np.nan_to_num(written.offset_s))[[first, last]]
        local = (on_the_clock(own, context.clock.local) for own in instants_s.tolist())
        edges_s.append(np.array(list(map(clock_seconds, local))) % DAY_S)
    begins = f"{step_s // HOUR_S:02.0f}:{step_s % HOUR_S // 60:02.0f}"
    stated = _ENDS_IN_TITLE.search(columns.title)
    if any(own.tolist() == [step_s, 0] for own in edges_s):
        # By the hour, so does a day of the neighbouring zone, as Finland's prices do.
        return "end" if step_s < HOUR_S or stated else "start", f"it runs from {begins} to midnight"
    if stated:
        # A title may also tell the period that the whole file covers.
        is_open = re.search("(?i)period.ending|start|begin", columns.title)
        return "start" if is_open else "end", f"it speaks of '{stated[0]}'"
    if step_s < HOUR_S and edges_s[0][0] == step_s:
        return "start", f"it begins at {begins}"
    if step_s == HOUR_S and np.all(clock_s % HOUR_S > 0) and np.isnan(written.offset_s).all():
        return "start", "they lie between full hours"
    return None
