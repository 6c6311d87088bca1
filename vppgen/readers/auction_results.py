"""What reserve was paid: an operator's download, or any time-stamped file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vppgen.case.dated import HOUR_S, Dated, with_gaps
from vppgen.case.fields import Case
from vppgen.case.products import Results, Sale
from vppgen.cells import text_of, words_of
from vppgen.errors import some_of
from vppgen.files import PathLike
from vppgen.readers.columns import Columns, columns_of
from vppgen.readers.context import Clock, Context, ProfileFile
from vppgen.readers.intervals import Intervals
from vppgen.readers.layouts import KNOWN, RESULTS
from vppgen.readers.numbers import currencies_in, is_amount
from vppgen.readers.profiles import as_raw, past_column, value_places
from vppgen.readers.sheet import BadFile, blaming
from vppgen.readers.times import time_column

_PRICE = re.compile(r"(?i)pri[csx]|preis|hint|result|eur|€")
_PARTS_S = (HOUR_S, 900, 300)


class Reserve(NamedTuple):
    """A product, as far as a text names it."""

    kind: str | None
    direction: str | None

    @classmethod
    def named(cls, text: str) -> "Reserve":
        words = " ".join(words_of(text) + re.findall("r[rl] ?[+-].?.?", text.lower()))
        kind, direction = (
            next((name for name, pattern in names.items() if re.search(pattern, words)), None)
            for names in (KNOWN["reserves"], KNOWN["directions"])
        )
        return cls(kind, direction)

    def may_be(self, wanted: "Reserve") -> bool:
        """A bare FCR may be short for FCR-N or FCR-D."""
        is_same_way = self.direction in (None, wanted.direction)
        return is_same_way and (wanted.kind is None or wanted.kind.startswith(self.kind or ""))

    def __str__(self) -> str:
        return " ".join(filter(None, (self.direction, self.kind or "reserve")))


class Read(NamedTuple):
    prices: Dated
    means: Dated | None
    header: str
    """Of the means, if there are any."""
    names_direction: bool


def inlined_results(
    product: Mapping[str, Any], side: str | None, options: ProfileFile, name: str, context: Context
) -> dict[str, Any] | None:
    """A raw product's `results`, or one side of them; None if the case has faults of its own."""
    direction = side or product.get("direction")
    if context.clock is None or direction not in ("both", *KNOWN["directions"]):
        return None
    preset, label = (str(product.get(key) or "") for key in ("preset", "id"))
    found = {}
    for way in ("up", "down") if direction == "both" else (direction,):
        wanted = Reserve(Reserve.named(preset or label).kind, way)
        read = _read(options, name, context, wanted, preset, direction == "both")
        means = {"mean_values": with_gaps(read.means.values)} if read.means else {}
        found[way] = as_raw(read.prices, context.clock) | means
    # The case keeps the direction, so that it cannot later be turned to the other.
    is_by_side = read.names_direction and not side and direction != "symmetric"
    return found if is_by_side else found[direction]


def reserve_prices(
    path: PathLike, case: Case, product: Sale, direction: str, notes: list[str]
) -> tuple[Results, str]:
    """What winners were paid on average, and its header. `notes` gets warnings."""
    clock = Clock.of(case.time, case.product.start, case.product.duration_hours)
    context = Context(Path(), clock, case.time.timezone, case.currency, meaning="reserve price")
    wanted = Reserve(Reserve.named(product.preset or product.name).kind, direction)
    options, is_both = ProfileFile(file=str(path)), product.direction == "both"
    try:
        with blaming(path):
            read = _read(options, "results", context, wanted, product.preset or "", is_both, True)
    finally:
        # This file takes no options, so the advice on them is left out.
        doubts = (note.partition("; ")[0] for note in context.notes)
        notes += [doubt for doubt in doubts if doubt not in notes]
    return Results(**as_raw(read.means or read.prices, clock)), read.header


def _read(
    options: ProfileFile,
    name: str,
    context: Context,
    wanted: Reserve,
    preset: str,
    needs_direction: bool,
    takes_mean: bool = False,
) -> Read:
    columns, labels = _rows_of(wanted, columns_of(options, name, context, RESULTS))
    if not (layout := columns.layout).name:
        others = value_places(columns, None, options)
        prices, means = [at for at in others if any(map(is_amount, columns.body.column(at)))], []
    else:
        country = preset.partition("-")[0]
        if preset and country not in layout.areas:
            context.doubt(options, f"it has the results of {layout.name}, not of {preset}")
        area = layout.areas.get(country, next(iter(layout.areas.values())))
        prices, means = (
            columns.places(pattern and pattern.format(area=area))
            for pattern in (layout.price, layout.mean)
        )
    if options.column is not None:
        place = columns.named(options.column, "column")
        means = means if place in prices else []
    elif means and not prices and not takes_mean:
        raise BadFile(
            "has the winners' mean price, but not the marginal one, from which bids are learnt; "
            'to take another, name its "column"'
        )
    else:
        place = _price_place(columns, prices or means, wanted, context.currency)
    own = [Reserve.named(text) for text in (columns.headers[place], *labels)]
    around = [] if any(kind for kind, _ in own) else [columns.title, Path(options.file).name]
    kinds = {text: Reserve(Reserve.named(text).kind, None) for text in around}
    for text, named in (kinds | {columns.headers[place]: own[0]}).items():
        if not named.may_be(wanted):
            context.doubt(options, f"'{text[:60]}' is {named}, and is used for {wanted}")
    names_direction = any(direction == wanted.direction for _, direction in own)
    if needs_direction and not names_direction:
        raise BadFile(
            "does not tell the prices of upward and downward reserve apart; head two columns "
            '`up` and `down`, or give `results` as {"up": …, "down": …}'
        )
    if layout.block and options.day_first is None:
        dates = columns.body.column(columns.places(layout.time)[0])
        try:
            time_column(dates, columns.body.lines, None)
        except BadFile as error:
            options = options.model_copy(update={"day_first": True})
            context.doubt(options, "it " + str(error).replace(";", ", and is read day first;"))
    whole, *of_means = (
        _whole(past_column(options, name, context, (columns, at)), context)
        for at in (place, *means[:1])
    )
    if not means:
        return Read(whole, None, columns.headers[place], names_direction)
    (values,) = of_means[0].means(np.array([whole.start_s]), len(whole.values), whole.step_s)
    return Read(whole, replace(whole, values=values), columns.headers[means[0]], names_direction)


def _rows_of(wanted: Reserve, columns: Columns) -> tuple[Columns, list[str]]:
    """The rows of this product, and their labels, each once."""
    cells = map(columns.body.column, columns.places(KNOWN["labels"]))
    if not (labels := [" ".join(map(text_of, row)) for row in zip(*cells, strict=True)]):
        return columns, []
    named = {label: Reserve.named(label) for label in dict.fromkeys(labels)}
    fitting = [label for label, reserve in named.items() if reserve.may_be(wanted)]
    if not fitting:
        found = some_of(dict.fromkeys(map(str, named.values())))
        raise BadFile(f"has no results of {wanted}, only of {found}")
    body = columns.body.where([label in fitting for label in labels])
    return replace(columns, body=body), fitting


def _price_place(columns: Columns, places: Sequence[int], wanted: Reserve, currency: str) -> int:
    """The one that its header leaves, or else names."""
    named = {at: Reserve.named(columns.headers[at]) for at in places}
    found = [at for at in places if named[at].may_be(wanted)]
    found = [at for at in found if not re.search(KNOWN["other_values"], columns.keys[at])]
    preferences: list[Callable[[int], object]] = [
        lambda at: _PRICE.search(columns.label(at)),
        lambda at: named[at].direction,
        lambda at: any(money.may_be(currency) for money in currencies_in(columns.label(at))),
        lambda at: columns.keys[at] == "results",
    ]
    for is_preferred in preferences:
        found = list(filter(is_preferred, found)) or found
    # Beside the prices of other products, one that names none may well be that of energy.
    if any(map(any, named.values())):
        found = [at for at in found if any(named[at])]
    if len(found) == 1:
        return found[0]
    headers = some_of(
        repr(columns.headers[at]) for at in found or places or range(len(columns.keys))
    )
    raise BadFile(
        f"has {len(found) or 'no'} prices of {wanted} among {headers}; "
        'in a product\'s `results`, name one with "column"'
    )


def _whole(series: Intervals, context: Context) -> Dated:
    """In the longest parts that its own intervals allow, whatever the case's steps."""
    assert context.clock is not None
    edges_s = np.append(series.starts_s, series.ends_s)
    part_s = next((part_s for part_s in _PARTS_S if not np.any(edges_s % part_s)), _PARTS_S[-1])
    return series.whole(replace(context.clock, step=timedelta(seconds=part_s)))
