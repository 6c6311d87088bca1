"""What a platform says of one's own bids: regelleistung.net's list, and Fingrid's results."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

from vppgen.files import PathLike
from vppgen.readers.layouts import KNOWN
from vppgen.readers.opening import decoded
from vppgen.readers.sheet import BadFile, blaming, parsed_json, unpacked

GERMAN_DIRECTIONS = {"POS": "up", "NEG": "down", "NEGPOS": "symmetric"}
ENTSOE_DIRECTIONS = {"A01": "up", "A02": "down", "A03": "symmetric"}
_PAGE = 100
# The older document has Fingrid's own codes for FCR-N and FCR-D.
_BUSINESS_TYPES = {"Z03": "C26", "Z06": "C27"}
_RESULT_TAGS: dict[str, str] = KNOWN["documents"]
_KW_PER_UNIT = {"MAW": 1000.0, "KWT": 1.0}


class PlatformBid(NamedTuple):
    label: str
    """The bidder's own id of it; empty if there is none."""
    product: str
    """The platform's code."""
    start: datetime
    end: datetime
    direction: str
    awarded_kw: float | None
    """None until its auction has cleared."""
    platform_id: str = ""
    entry: Mapping[str, Any] = MappingProxyType({})
    """All that regelleistung.net says of it."""


def document_text(path: Path) -> str:
    """The file's text if it is JSON or XML, else nothing."""
    with suppress(BadFile):
        text = decoded(unpacked(path)).strip() if path.is_file() else ""
        return text if re.match(r'<|\{|\[\s*[][{"]', text) else ""
    return ""


def json_pages(text: str) -> list[Any]:
    """The values in it, as answers may have been saved one after another."""
    decoder, pages, at = json.JSONDecoder(), [], 0
    try:
        while at < len(text):
            page, at = decoder.raw_decode(text, at)
            pages.append(page)
            at = len(text) - len(text[at:].lstrip())
    except (ValueError, RecursionError):
        return [parsed_json(text.encode())]  # It names the fault.
    return pages


def regelleistung_bids(pages: list[Any], notes: list[str]) -> list[PlatformBid]:
    """The capacity bids in answers to `GET /bids`, each once. `notes` gets warnings."""
    try:
        entries = list(_entries(pages))
    except RecursionError:
        raise BadFile("is nested too deeply") from None
    if entries and not len(entries) % _PAGE:
        notes.append(
            f"the list has exactly {len(entries)} bids, and regelleistung.net gives {_PAGE} a "
            "page; if there are more, add the next pages to the file"
        )
    bids: dict[object, PlatformBid] = {}
    for number, entry in enumerate(entries, start=1):
        try:
            if entry.get("market") != "ENERGY":
                bids[str(entry.get("id") or number)] = _german_bid(entry)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"lacks {error}" if isinstance(error, KeyError) else f"is faulty: {error}"
            raise BadFile(
                f"is no list from regelleistung.net's GET /bids, as its bid {number} {cause}"
            ) from None
    return list(bids.values())


def placed_bids(path: PathLike, notes: list[str]) -> list[PlatformBid]:
    """Those in a saved answer to `GET /bids`."""
    with blaming(path):
        bids = regelleistung_bids(json_pages(decoded(unpacked(Path(path))).strip() or " "), notes)
        # They become paths of requests.
        if not all(re.fullmatch(r"[a-zA-Z0-9]{5,36}", bid.platform_id) for bid in bids):
            raise BadFile("has a bid without the `id` that regelleistung.net gave it")
    return bids


def _entries(value: Any) -> Iterator[dict[str, Any]]:
    """A client may wrap each page in an object."""
    if isinstance(value, list):
        for item in value:
            yield from _entries(item)
    elif isinstance(value, dict) and "productType" in value:
        yield value
    else:
        keys = ("data", "content", "items", "bids", "results")
        lists = [value[key] for key in keys if key in value] if isinstance(value, dict) else []
        if len(lists) != 1:
            raise BadFile("is JSON, but no list of bids from regelleistung.net's GET /bids")
        yield from _entries(lists[0])


def _german_bid(entry: dict[str, Any]) -> PlatformBid:
    if not (name := re.fullmatch(r"(POS|NEG|NEGPOS)_(\d\d)_(\d\d)", entry["productName"])):
        raise ValueError(f"{entry['productName']} is no block of the capacity market")
    midnight = datetime.fromisoformat(entry["deliveryDate"][:10])
    start, end = (
        (midnight + timedelta(hours=int(hour))).replace(tzinfo=ZoneInfo("Europe/Berlin"))
        for hour in name.group(2, 3)
    )
    if (status := entry["status"]) not in ("OFFERED", "ACCEPTED", "REJECTED"):
        raise ValueError(f"it has the status {status}")
    awarded_kw = None if status == "OFFERED" else 0.0
    if status == "ACCEPTED":
        accepted = entry["acceptedQuantity"]
        awarded_kw = _kilowatts(accepted["quantity"], accepted["measureUnit"])
    label, platform_id = (str(entry.get(key) or "") for key in ("tag", "id"))
    product, direction = str(entry["productType"]), GERMAN_DIRECTIONS[name[1]]
    return PlatformBid(label, product, start, end, direction, awarded_kw, platform_id, entry)


def _kilowatts(quantity: Any, unit: str) -> float:
    if unit not in _KW_PER_UNIT or not 0 <= float(quantity) < math.inf:
        raise ValueError(f"{quantity} {unit} is no quantity of reserve")
    return round(float(quantity) * _KW_PER_UNIT[unit], 6)


def xml_root(text: str) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise BadFile(f"is not valid XML: {error}") from None


def allocation_results(root: ElementTree.Element) -> list[PlatformBid]:
    """Of the document by bid (IEC 62325-451-7), or of the older one by day (ERRP 5.0)."""
    if (kind := root.tag.rpartition("}")[2]) not in _RESULT_TAGS:
        raise BadFile(f"is a {kind}, and awards are in a {' or a '.join(_RESULT_TAGS)}")
    of_series, *tags = _RESULT_TAGS[kind].split()
    try:
        return [bid for series in root.findall(f"{{*}}{of_series}") for bid in _won(series, *tags)]
    except (ValueError, OverflowError) as error:
        raise BadFile(f"is a faulty {kind}: {error}") from None


def filed_in_document(root: ElementTree.Element) -> list[dict[str, Any]]:
    """The bids of a `ReserveBid_MarketDocument` that vppgen wrote."""
    paths = {"id": "mRID", "price_per_mw_h": "Period/{*}Point/{*}price.amount"}
    paths |= {edge: f"Period/{{*}}timeInterval/{{*}}{edge}" for edge in ("start", "end")}
    return [
        {key: _value(series, path, "") for key, path in paths.items()}
        | {"direction": ENTSOE_DIRECTIONS.get(_value(series, "flowDirection.direction", ""))}
        for series in root.findall("{*}Bid_TimeSeries")
    ]


def _won(series: ElementTree.Element, *tags: str) -> Iterator[PlatformBid]:
    of_label, of_product, of_direction, of_unit, of_step, of_point, of_place, of_quantity = tags
    label, product = _value(series, of_label, "NA"), _value(series, of_product)
    if (direction := ENTSOE_DIRECTIONS.get(code := _value(series, of_direction))) is None:
        raise ValueError(f"{code} is no direction")
    for period in series.findall("{*}Period"):
        first = _value(period, "TimeInterval", "") or _value(period, "timeInterval/{*}start")
        start = datetime.fromisoformat(first.partition("/")[0])
        if not (length := re.fullmatch(r"PT(\d+)([HM])", _value(period, of_step))):
            raise ValueError(f"{_value(period, of_step)} is no resolution in hours or minutes")
        step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
        for point in period.findall(f"{{*}}{of_point}"):
            end = start.replace(tzinfo=start.tzinfo or UTC) + step * int(_value(point, of_place))
            yield PlatformBid(
                "" if label == "NA" else label,
                _BUSINESS_TYPES.get(product, product),
                end - step,
                end,
                direction,
                _kilowatts(_value(point, of_quantity), _value(series, of_unit)),
            )


def _value(parent: ElementTree.Element, tag: str, default: str | None = None) -> str:
    """The older document has its values in an attribute."""
    if (found := parent.find(f"{{*}}{tag}")) is not None:
        return found.get("v", found.text or "").strip()
    if default is None:
        raise ValueError(f"a {parent.tag.rpartition('}')[2]} lacks its {tag.replace('{*}', '')}")
    return default
