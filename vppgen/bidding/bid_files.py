"""Bids as the platforms take them. Nothing here sends anything.

The layouts are regelleistung.net's BSP API 3.0, and IEC 62325-451-7's `ReserveBid_MarketDocument`.
"""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, TypeAlias
from uuid import uuid4
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from vppgen.bidding.platforms import (
    Rung,
    check_rungs,
    local_start,
    not_taken,
    operator_of,
    quoted_price,
    sender_code,
    zone_code,
)
from vppgen.case.presets import Preset, Regelleistung, ReserveBid
from vppgen.errors import InputError
from vppgen.files import json_text
from vppgen.readers.platform_bids import ENTSOE_DIRECTIONS, GERMAN_DIRECTIONS, PlatformBid

_PRODUCT_NAMES = {direction: name for name, direction in GERMAN_DIRECTIONS.items()}
_CHANGEABLE = "connectingZone", "offeredQuantity", "prices"
_MOST_OPERATIONS = 100
"""In one request to `/batch`."""
_NAMESPACE = "urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4"
# From ENTSO-E's code lists.
_DIRECTIONS = {direction: code for code, direction in ENTSOE_DIRECTIONS.items()}
_BID_DOCUMENT, _HOURLY, _MEGAWATT = "A24", "A13", "MAW"
_PROVIDER, _SYSTEM_OPERATOR = "A46", "A04"
_YES, _NO, _EIC_SCHEME = "A01", "A02", "A01"

_Tree: TypeAlias = Mapping[str, "str | _Tree | None"]
"""Elements in the schema's order. None leaves one out."""


def regelleistung_files(
    rungs: Sequence[Rung],
    preset: Preset,
    zone: str | None,
    placed: Sequence[PlatformBid] = (),
    stem: str = "bids",
) -> dict[str, str]:
    """By name: the list of all bids, and the bodies of the requests to `/batch` that put them in
    the place of those `placed`."""
    if preset.regelleistung is None:
        raise not_taken("regelleistung", preset)
    code = zone_code(preset, zone)
    check_rungs(rungs, preset)
    bids = [_bid(rung, preset, preset.regelleistung, code) for rung in rungs]
    operations = _operations(bids, placed)
    files: dict[str, object] = {f"{stem}.regelleistung.json": bids}
    for number, first in enumerate(range(0, len(operations), _MOST_OPERATIONS), start=1):
        batch = {"ops": operations[first : first + _MOST_OPERATIONS]}
        files[f"{stem}.regelleistung.batch-{number}.json"] = batch
    return {name: json_text(content) for name, content in files.items()}


def _operations(bids: list[dict[str, Any]], placed: Sequence[PlatformBid]) -> list[dict[str, Any]]:
    """Withdrawals come first and new bids last, so that these find room. A bid that is as it
    should be keeps its time stamp, and one that was placed twice stays once."""
    tags = {bid.get("tag") for bid in bids}
    kept = {bid.label: bid for bid in placed[::-1] if bid.label in tags}
    deletions = [
        {"method": "DELETE", "path": f"/bids/{bid.platform_id}"}
        for bid in placed
        if bid.awarded_kw is None and kept.get(bid.label) is not bid
    ]
    changes, additions = [], []
    for bid in bids:
        change = {key: bid[key] for key in _CHANGEABLE}
        if (old := kept.get(bid.get("tag", ""))) is None:
            additions.append({"method": "POST", "path": "/bids", "body": bid})
        elif old.awarded_kw is None and not _has_all(old.entry, change):
            changes.append({"method": "PATCH", "path": f"/bids/{old.platform_id}", "body": change})
    return [*deletions, *changes, *additions]


def _has_all(theirs: object, ours: object) -> bool:
    """The platform adds fields of its own."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return all(_has_all(theirs.get(key), value) for key, value in ours.items())
    if isinstance(ours, list) and isinstance(theirs, list):
        return all(any(_has_all(item, value) for item in theirs) for value in ours)
    return ours == theirs


def _bid(rung: Rung, preset: Preset, layout: Regelleistung, zone: str) -> dict[str, Any]:
    start = local_start(rung, preset)
    hours = f"{start.hour:02}_{start.hour + preset.product['block_hours']:02}"
    price = {"amount": float(quoted_price(rung, preset)), "measureUnit": "MAW"}
    return {
        "market": "CAPACITY",
        "productType": layout.product_type,
        "deliveryDate": start.date().isoformat(),
        "productName": f"{_PRODUCT_NAMES[rung.direction]}_{hours}",
        "connectingZone": {"zone": zone, "zoneType": "LFC_AREA"},
        "offeredQuantity": {"quantity": round(rung.size_kw / 1000), "measureUnit": "MAW"},
        "prices": [price | {"currency": preset.currency, "type": "OFFER"}],
    } | ({"tag": rung.id} if rung.id else {})


class _Eic(str):
    """Its element must say which kind of code it holds."""


def reserve_bid_xml(
    rungs: Sequence[Rung], preset: Preset, sender: str | None, zone: str | None, created: datetime
) -> str:
    """A new document each time. A bid whose id was sent before replaces that."""
    if (layout := preset.reserve_bid) is None:
        raise not_taken("reservebid", preset)
    provider, area = _Eic(sender_code(sender)), _Eic(zone_code(preset, zone))
    check_rungs(rungs, preset)
    _check_document(rungs, preset, layout, created)
    operator = operator_of(preset, layout, area)
    start = min(rung.start.astimezone(UTC) for rung in rungs)
    end = max(rung.end.astimezone(UTC) for rung in rungs)
    head: _Tree = {
        "mRID": str(uuid4()),
        "revisionNumber": "1",
        "type": _BID_DOCUMENT,
        "process.processType": layout.process_type,
        "sender_MarketParticipant.mRID": provider,
        "sender_MarketParticipant.marketRole.type": _PROVIDER,
        "receiver_MarketParticipant.mRID": _Eic(operator.eic),
        "receiver_MarketParticipant.marketRole.type": _SYSTEM_OPERATOR,
        "createdDateTime": f"{created.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "reserveBid_Period.timeInterval": _interval(start, end),
        "domain.mRID": _Eic(operator.control_area),
        "subject_MarketParticipant.mRID": provider,
        "subject_MarketParticipant.marketRole.type": _PROVIDER,
    }
    document = Element("ReserveBid_MarketDocument", xmlns=_NAMESPACE)
    _add(document, head)
    for rung in rungs:
        series = _series(rung, preset, layout, _Eic(operator.control_area), area)
        _add(document, {"Bid_TimeSeries": series})
    indent(document)
    text: bytes = tostring(document, encoding="UTF-8", xml_declaration=True)
    return text.decode() + "\n"


def _check_document(
    rungs: Sequence[Rung], preset: Preset, layout: ReserveBid, created: datetime
) -> None:
    if not rungs:
        raise InputError("there is no bid, and a bid document needs at least one")
    if layout.most_bids is not None and len(rungs) > layout.most_bids:
        raise InputError(
            f"there are {len(rungs):,} bids, but a document for {preset.name} should hold at most "
            f"{layout.most_bids:,}; use a larger step"
        )
    first, *later = sorted({local_start(rung, preset).date() for rung in rungs})
    if later:
        raise InputError(
            f"a bid document covers one day in {preset.clock}, but these bids run from {first} to "
            f"{later[-1]} by that clock; start the period at its midnight, or shorten it"
        )
    if created.utcoffset() is None:
        raise InputError("the time of a bid document's creation needs an offset from UTC")


def _series(
    rung: Rung, preset: Preset, layout: ReserveBid, control_area: _Eic, zone: _Eic
) -> _Tree:
    return {
        "mRID": rung.id or str(uuid4()),
        "auction.mRID": layout.auction,
        "businessType": layout.business_type,
        "acquiring_Domain.mRID": control_area,
        "connecting_Domain.mRID": zone,
        "quantity_Measurement_Unit.name": _MEGAWATT,
        "currency_Unit.name": preset.currency,
        "price_Measurement_Unit.name": _MEGAWATT,
        "divisible": _YES if preset.divisible else _NO,
        "flowDirection.direction": _DIRECTIONS[rung.direction],
        "marketAgreement.type": _HOURLY,
        "standard_MarketProduct.marketProductType": layout.product_type,
        "Period": {
            "timeInterval": _interval(rung.start, rung.end),
            "resolution": "PT60M",
            "Point": {
                "position": "1",
                "quantity.quantity": f"{rung.size_kw / 1000:.1f}",
                "price.amount": str(quoted_price(rung, preset)),
            },
        },
    }


def _interval(start: datetime, end: datetime) -> _Tree:
    edges = {"start": start, "end": end}
    return {name: f"{edge.astimezone(UTC):%Y-%m-%dT%H:%MZ}" for name, edge in edges.items()}


def _add(parent: Element, tree: _Tree) -> None:
    for tag, content in tree.items():
        if isinstance(content, str):
            scheme = {"codingScheme": _EIC_SCHEME} if isinstance(content, _Eic) else {}
            SubElement(parent, tag, scheme).text = content
        elif content is not None:
            _add(SubElement(parent, tag), content)
