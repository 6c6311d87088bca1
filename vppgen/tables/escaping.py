"""Text in CSV files that a spreadsheet program must not take for a formula."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_PADDED = re.compile(r"'*\s|.*\s\Z", re.DOTALL)


def defused(text: str) -> str:
    """With an apostrophe in front if it could run."""
    return f"'{text}" if _FORMULA.match(text) else text


def escaped(text: str) -> str:
    """Like `defused`, for a file that is read back, which would lose spaces at the ends."""
    return f"'{text}" if _FORMULA.match(text) or _PADDED.match(text) else text


def unescaped(cell: str) -> str:
    rest = cell[1:]
    is_escaped = cell.startswith("'") and (_FORMULA.match(rest) or _PADDED.match(rest))
    return rest if is_escaped else cell.strip()
