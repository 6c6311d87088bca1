"""The option `where`: keep one series of a file that holds several."""

from collections.abc import Mapping

from vppgen.case.parsing import suggestion
from vppgen.errors import some_of
from vppgen.readers.options import Wanted
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of


def place_of(header: str, headers: list[str]) -> int:
    alike = [at for at, own in enumerate(headers) if squashed(own) == squashed(header)]
    if header in headers or len(alike) == 1:
        return headers.index(header) if header in headers else alike[0]
    raise BadFile(
        f"has no column '{header}' for \"where\"{suggestion(header, headers) or '.'} "
        f"It has {some_of(map(repr, headers))}"
    )


def squashed(header: Cell) -> str:
    """`Total Energy` and `TotalEnergy` are the same header."""
    return header_key(header).replace("_", "")


def rows_where(body: Sheet, headers: list[str], where: Mapping[str, Wanted]) -> Sheet:
    for header, wanted in where.items():
        texts = list(map(text_of, body.column(place_of(header, headers))))
        present = list(dict.fromkeys(texts))
        kept: set[str] = set()
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if not (found := _matching(value, present)):
                raise BadFile(
                    f"has no row with {value!r} under '{header}', as \"where\" asks; "
                    f"it has {some_of(map(repr, present))}"
                )
            kept.update(found)
        body = body.where([text in kept for text in texts])
    return body


def _matching(value: str | bool | int | float, texts: list[str]) -> list[str]:
    if isinstance(value, str | bool):
        text = str(value).strip()
        return [text] if text in texts else [own for own in texts if own.lower() == text.lower()]

    def is_equal(text: str) -> bool:
        try:
            return (
                int(text) == value if text.isdecimal() else float(text.replace(",", ".")) == value
            )
        except ValueError:
            return False

    return list(filter(is_equal, texts))
