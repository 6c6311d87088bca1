"""Capacity bids for regelleistung.net, after its BSP API 3.0."""

import json
from collections.abc import Sequence
from typing import Any

from vppgen.case.presets import Preset, Regelleistung
from vppgen.markets.bid_files.choice import not_taken
from vppgen.markets.bid_files.eic import zone_code
from vppgen.markets.bid_files.rungs import Rung, check_rungs, local_start, quoted_price

_DIRECTIONS = {"up": "POS", "down": "NEG", "symmetric": "NEGPOS"}


def regelleistung_json(rungs: Sequence[Rung], preset: Preset, zone: str | None) -> str:
    """A list with one object per bid."""
    if preset.regelleistung is None:
        raise not_taken("regelleistung", preset)
    code = zone_code(preset, zone)
    check_rungs(rungs, preset)
    bids = [_bid(rung, preset, preset.regelleistung, code) for rung in rungs]
    return json.dumps(bids, indent=2) + "\n"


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
