"""Capacity bids for regelleistung.net, after its BSP API 3.0."""

from collections.abc import Sequence
from typing import Any

from vppgen.case.presets import Preset, Regelleistung
from vppgen.files import json_text
from vppgen.markets.bid_files.choice import not_taken
from vppgen.markets.bid_files.eic import zone_code
from vppgen.markets.bid_files.rungs import Rung, check_rungs, local_start, quoted_price

_DIRECTIONS = {"up": "POS", "down": "NEG", "symmetric": "NEGPOS"}
_MOST_OPERATIONS = 100
"""In one request to `/batch`."""


def regelleistung_files(rungs: Sequence[Rung], preset: Preset, zone: str | None) -> dict[str, str]:
    """By name: the list of all bids, and the bodies of the requests to `/batch` that place them."""
    if preset.regelleistung is None:
        raise not_taken("regelleistung", preset)
    code = zone_code(preset, zone)
    check_rungs(rungs, preset)
    bids = [_bid(rung, preset, preset.regelleistung, code) for rung in rungs]
    operations = [{"method": "POST", "path": "/bids", "body": bid} for bid in bids]
    files: dict[str, object] = {"bids.regelleistung.json": bids}
    for number, first in enumerate(range(0, len(bids), _MOST_OPERATIONS), start=1):
        batch = {"ops": operations[first : first + _MOST_OPERATIONS]}
        files[f"bids.regelleistung.batch-{number}.json"] = batch
    return {name: json_text(content) for name, content in files.items()}


def _bid(rung: Rung, preset: Preset, layout: Regelleistung, zone: str) -> dict[str, Any]:
    start = local_start(rung, preset)
    hours = f"{start.hour:02}_{start.hour + preset.product['block_hours']:02}"
    price = {"amount": float(quoted_price(rung, preset)), "measureUnit": "MAW"}
    return {
        "market": "CAPACITY",
        "productType": layout.product_type,
        "deliveryDate": start.date().isoformat(),
        "productName": f"{_DIRECTIONS[rung.direction]}_{hours}",
        "connectingZone": {"zone": zone, "zoneType": "LFC_AREA"},
        "offeredQuantity": {"quantity": round(rung.size_kw / 1000), "measureUnit": "MAW"},
        "prices": [price | {"currency": preset.currency, "type": "OFFER"}],
    }
