"""What reserve was paid: an operator's download, or any time-stamped file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vppgen.case.dated import (
    HOUR_S,
    Dated,
    clock_seconds,
    iana_zone,
    instants,
    on_the_clock,
    with_gaps,
)
from vppgen.case.fields import Case
from vppgen.case.products import Results, Sale
from vppgen.cells import Cell, text_of, words_of
from vppgen.errors import some_of
from vppgen.files import PathLike
from vppgen.readers.columns import Columns, columns_of
from vppgen.readers.context import Clock, Context, ProfileFile, place_of
from vppgen.readers.intervals import Intervals
from vppgen.readers.numbers import currencies_in, is_amount
from vppgen.readers.profiles import read_column
from vppgen.readers.sheet import BadFile, Sheet, blaming
from vppgen.readers.stamps import Download
from vppgen.readers.times import read_times


@dataclass(frozen=True)
class Layout:
    """An operator's download. Its columns are patterns of their headers' keys."""

    operator: str
    sign: str
    """A column that tells it from the others."""
    time: str
    zone: str
    areas: Mapping[str, str]
    """By the country of a preset, what stands for `{area}`. The first is the default."""
    price: str
    """The clearing price, or the highest that won."""
    mean: str | None = None
    labels: str | None = None
    """Their cells name each row's product or direction."""
    main_rows: Mapping[str, str] = field(default_factory=dict)
    """By column, the cells of the main auction. Others only fill what that left open."""
    has_blocks: bool = False
    """A label ends in its block's hours, and a price is for the block unless it says per hour."""


LAYOUTS = (
    Layout(
        "regelleistung.net",
        sign="date_from",
        time="date_from",
        zone="Europe/Berlin",
        areas={"de": "(germany|de)", "ch": "(switzerland|ch)"},
        price="{area}_(marginal_|settlement)capacity_price.*",
        mean="{area}_average_capacity_price.*",
        labels="type_of_reserves|product(_type|_?name)?",
        main_rows={"tender_number": "1?"},
        has_blocks=True,
    ),
    Layout(
        "Energinet",
        sign="(hour|time)_?dk|hourutc|price_?area",
        time="(hour|time)_?utc",
        zone="UTC",
        # Eastern Denmark buys its FCR with Sweden.
        areas={"se": ""},
        price=".*price.*(eur|dkk)",
        labels="product_?name",
        main_rows={"auction_?type": "total"},
    ),
    Layout(
        "Svenska kraftnät",
        sign=".*(fcr_n|upp|ned)_pris_eur_mw",
        time="datum|period",
        zone="Europe/Stockholm",
        areas={"se": ""},
        price=".*pris.*",
    ),
    Layout(
        "Fingrid",
        sign="(frequency_containment|taajuusohjattu|balancing_capacity).*",
        time="start_?time(_utc)?|alkuaika_utc",
        zone="UTC",
        areas={"fi": ""},
        price=".*(price|hinta|hinnat).*",
    ),
)
_RESERVES = {
    "FCR-N": r"\bfcr ?n\b|normal operation|käyttöreservi",
    "FCR-D": r"\bfcr ?d|disturbance|häiriöreservi",
    "aFRR": r"\ba ?frr|automatic frequency",
    "mFRR": r"\bm ?frr|manual frequency",
    "FCR": r"\bfcr\b",
}
_DIRECTIONS = {
    "symmetric": rf"\bnegpos\b|{_RESERVES['FCR-N']}",
    "up": r"(\b|fcrd|frr)(upp?|upwards?|pos|ylös\w*)(\b|price|cap)",
    "down": r"(\b|fcrd|frr)(down|downwards?|neg|ned|alas\w*)(\b|price|cap)",
}
_BLOCK = re.compile(r"_(\d\d)_(\d\d)\b")
_PRICE = re.compile(r"(?i)pri[csx]|preis|hint|result|eur|€")
_PER_SPAN = re.compile(r"(?i)(?:/|per)[ _]?(\d+)[ _]?(min|h)")
_PER_KW = re.compile(r"(?i)(/|per|_)[ _]?kW(?![a-z])")
_PARTS_S = (HOUR_S, 900, 300)


class Reserve(NamedTuple):
    """A product, as far as a text names it."""

    kind: str | None
    direction: str | None

    @classmethod
    def named(cls, text: str) -> "Reserve":
        words = " ".join(words_of(text))
        kind, direction = (
            next((name for name, pattern in names.items() if re.search(pattern, words)), None)
            for names in (_RESERVES, _DIRECTIONS)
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
    if context.clock is None or direction not in ("both", *_DIRECTIONS):
        return None
    preset, label = (str(product.get(key) or "") for key in ("preset", "id"))
    found = {}
    for way in ("up", "down") if direction == "both" else (direction,):
        wanted = Reserve(Reserve.named(preset or label).kind, way)
        read = _read(options, name, context, wanted, preset, direction == "both")
        found[way] = {
            "start": on_the_clock(read.prices.start_s, context.clock.local).isoformat(),
            "step_minutes": read.prices.step_s / 60,
            "values": with_gaps(read.prices.values),
        } | ({"mean_values": with_gaps(read.means.values)} if read.means else {})
    # The case keeps the direction, so that it cannot later be turned to the other.
    is_by_side = read.names_direction and not side and direction != "symmetric"
    return found if is_by_side else found[direction]


def reserve_prices(
    path: PathLike, case: Case, product: Sale, direction: str, notes: list[str]
) -> tuple[Results, str]:
    """What winners were paid on average, and its header. `notes` gets warnings."""
    clock = Clock.of(case.time, case.product.start, case.product.duration_hours)
    context = Context(Path(), clock, case.time.timezone, case.currency)
    wanted = Reserve(Reserve.named(product.preset or product.name).kind, direction)
    options, is_both = ProfileFile(file=str(path)), product.direction == "both"
    try:
        with blaming(path):
            read = _read(options, "results", context, wanted, product.preset or "", is_both, True)
    finally:
        # This file takes no options, so the advice on them is left out.
        doubts = (note.partition("; ")[0] for note in context.notes)
        notes += [doubt for doubt in doubts if doubt not in notes]
    paid = read.means or read.prices
    start, values = on_the_clock(paid.start_s, clock.local), tuple(with_gaps(paid.values))
    return Results(start=start, step_minutes=paid.step_s / 60, values=values), read.header


def _read(
    options: ProfileFile,
    name: str,
    context: Context,
    wanted: Reserve,
    preset: str,
    needs_direction: bool,
    takes_mean: bool = False,
) -> Read:
    if options.typical_year:
        raise BadFile('takes no "typical_year", since results are what happened')
    options = options.model_copy(update={"typical_year": False})
    columns = columns_of(options, name, context)
    layout = next((known for known in LAYOUTS if _is_laid_out(columns, known)), None)
    labels: list[str] = []
    if layout is None:
        taken = {*columns.of_time, *(place_of(header, columns.headers) for header in options.where)}
        others = (at for at in range(len(columns.headers)) if at not in taken)
        prices, means = [at for at in others if any(map(is_amount, columns.body.column(at)))], []
    else:
        country = preset.partition("-")[0]
        if preset and country not in layout.areas:
            context.doubt(options, f"it has the results of {layout.operator}, not of {preset}")
        area = layout.areas.get(country, next(iter(layout.areas.values())))
        columns, labels = _rows_of(wanted, columns, layout)
        prices, means = (
            _places(columns, pattern and pattern.format(area=area))
            for pattern in (layout.price, layout.mean)
        )
    if options.column is not None:
        place = columns.named(options.column, "column")
        means = means if place in prices else []
        if not (named := Reserve.named(columns.headers[place])).may_be(wanted):
            context.doubt(
                options, f"'{columns.headers[place]}' is {named}, and is used for {wanted}"
            )
    elif means and not prices and not takes_mean:
        raise BadFile(
            "has the winners' mean price, but not the marginal one, from which bids are learnt; "
            'to take another, name its "column"'
        )
    else:
        place = _price_place(columns, prices or means, wanted, context.currency)
    names_direction = any(
        Reserve.named(text).direction == wanted.direction
        for text in (columns.headers[place], *labels)
    )
    if needs_direction and not names_direction:
        raise BadFile(
            "does not tell the prices of upward and downward reserve apart; head two columns "
            '`up` and `down`, or give `results` as {"up": …, "down": …}'
        )
    series = [_series(columns, at, layout, options, name, context) for at in (place, *means[:1])]
    whole = _whole(series[0], context)
    if not means:
        return Read(whole, None, columns.headers[place], names_direction)
    of_means = _whole(series[1], context).means(
        np.array([whole.start_s]), len(whole.values), whole.step_s
    )
    return Read(
        whole, replace(whole, values=of_means[0]), columns.headers[means[0]], names_direction
    )


def _places(columns: Columns, pattern: str | None) -> list[int]:
    return [at for at, key in enumerate(columns.keys) if pattern and re.fullmatch(pattern, key)]


def _is_laid_out(columns: Columns, layout: Layout) -> bool:
    needed = layout.sign, layout.time, *([layout.labels] if layout.has_blocks else [])
    return all(_places(columns, pattern) for pattern in needed)


def _labels(columns: Columns, layout: Layout) -> list[str]:
    cells = [columns.body.column(at) for at in _places(columns, layout.labels)]
    return [" ".join(map(text_of, row)) for row in zip(*cells, strict=True)]


def _rows_of(wanted: Reserve, columns: Columns, layout: Layout) -> tuple[Columns, list[str]]:
    """The rows of this product's main auction, and their labels, each once."""
    for pattern, main in layout.main_rows.items():
        for at in _places(columns, pattern):
            is_main = [
                re.fullmatch(main, text_of(cell).lower()) for cell in columns.body.column(at)
            ]
            if not any(is_main):
                raise BadFile(f"has no row of the main auction under '{columns.headers[at]}'")
            columns = replace(columns, body=columns.body.where(list(map(bool, is_main))))
    if not (labels := _labels(columns, layout)):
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


def _series(
    columns: Columns,
    place: int,
    layout: Layout | None,
    options: ProfileFile,
    name: str,
    context: Context,
) -> Intervals:
    """Per MW and hour."""
    label, download = columns.label(place), Download(columns, place)
    if layout is not None and options.time_column is None:
        download = _download(columns, place, layout)
        try:
            read_times(download.columns.body.column(0)[::6], columns.body.lines[::6], None)
        except BadFile as error:
            if layout.has_blocks and options.day_first is None:
                options = options.model_copy(update={"day_first": True})
                context.doubt(options, "it " + str(error).replace(";", ", and is read day first;"))
    found = read_column(options, name, context, download)
    if not isinstance(found, Intervals):
        raise BadFile("has no time stamps, which results need")
    hours: Any = 1.0
    if layout is not None and layout.has_blocks and options.time_column is None:
        found = _to_ends_of_blocks(found, download, options, context)
        if not columns.keys[place].endswith("_h"):
            hours = (found.ends_s - found.starts_s) / HOUR_S
    if options.factor is None and (span := _PER_SPAN.search(label)) and int(span[1]):
        hours = int(span[1]) / (60 if span[2].lower() == "min" else 1)
    per_mw = 1000 if options.factor is None and _PER_KW.search(label) else 1
    return found._replace(values=found.values * per_mw / hours)


def _download(columns: Columns, place: int, layout: Layout) -> Download:
    """With times as the common reader knows them. The hours of each row's block come last."""
    time = _places(columns, layout.time)[0]
    headers, cells = [columns.headers[time]], [list(map(_full_hour, columns.body.column(time)))]
    kept = [at for at in range(len(columns.headers)) if at not in columns.of_time or at == place]
    if layout.has_blocks:
        spans = []
        for label, line in zip(_labels(columns, layout), columns.body.lines, strict=True):
            if not (block := _BLOCK.search(label)) or not int(block[1]) < int(block[2]) <= 24:
                raise BadFile(f"has '{label[:60]}', whose hours make no block", line)
            spans.append((f"{block[1]}:00", float(int(block[2]) - int(block[1]))))
        headers, cells = [*headers, "block start"], [*cells, [start for start, _ in spans]]
    price_place = len(headers) + kept.index(place)
    headers += [columns.headers[at] for at in kept]
    cells += [columns.body.column(at) for at in kept]
    if layout.has_blocks:
        headers, cells = [*headers, "block length"], [*cells, [hours for _, hours in spans]]
    body = Sheet(
        list(map(list, zip(*cells, strict=True))), columns.body.lines, columns.body.delimiter
    )
    return Download(Columns(headers, [""] * len(headers), body, []), price_place, layout.zone)


def _full_hour(cell: Cell) -> Cell:
    """Svenska kraftnät writes the hour that autumn repeats as 02:01."""
    if isinstance(cell, datetime) and (cell.hour, cell.minute) == (2, 1):
        return cell.replace(minute=0)
    return re.sub(r"(?<=[ T]02:0)1", "0", cell) if isinstance(cell, str) else cell


def _to_ends_of_blocks(
    found: Intervals, download: Download, options: ProfileFile, context: Context
) -> Intervals:
    assert context.clock is not None
    of_lengths = replace(download, price_place=len(download.columns.headers) - 1)
    bare = options.model_copy(update={"factor": None, "per": None, "missing": []})
    lengths = read_column(bare, "", replace(context, readings=[]), of_lengths)
    assert isinstance(lengths, Intervals)
    zone, zero_s = (
        iana_zone(options.timezone or str(download.zone)),
        context.clock.start.timestamp(),
    )
    clock_s = [clock_seconds(on_the_clock(zero_s + at_s, zone)) for at_s in found.starts_s.tolist()]
    return found._replace(ends_s=instants(clock_s + HOUR_S * lengths.values, zone) - zero_s)


def _whole(series: Intervals, context: Context) -> Dated:
    """In the longest parts that its own intervals allow, whatever the case's steps."""
    assert context.clock is not None
    edges_s = np.append(series.starts_s, series.ends_s)
    part_s = next((part_s for part_s in _PARTS_S if not np.any(edges_s % part_s)), _PARTS_S[-1])
    return series.whole(replace(context.clock, step=timedelta(seconds=part_s)))
