"""What `day` and `bid` print of offers and bids."""

from collections.abc import Mapping, Sequence
from typing import Any

import vppgen as api
from vppgen.cli.display import aligned
from vppgen.report.words import amount, grouped, kilowatts

_MOST_BIDS_SHOWN = 12


def of_day(case: "api.Case", summary: Mapping[str, Any]) -> list[str]:
    """A column for each direction, unless there is more to say than the offers."""
    from vppgen.report.day_bids import markets_of

    rows, has_prices = summary["offers"], summary["expected_profit"] is not None
    if not (has_prices or case.products[1:] or any(row["awarded_kw"] for row in rows)):
        blocks = grouped(rows, "start").values()
        table = [[_block(lots[0]), *map(_offer, lots)] for lots in blocks]
        return aligned([["block", *grouped(rows, "direction")], *table])
    cells = [
        {"product": row["product"], "block": _block(row), "direction": row["direction"]}
        | {"awarded kW": f"{row['awarded_kw']:,.10g}" if row["awarded_kw"] else ""}
        | {"offer": _offer(row), "bid kW": f"{row['bid_kw']:,.10g}" if row["bid_kw"] else "none"}
        | {f"asks {case.currency}/MW/h": _span([row], "ask_per_mw_h", ",.2f")}
        | {"chance": _span([row], "win_chance", ".0%"), "why not": row["no_bid"] or ""}
        for market in markets_of(case, summary)
        for row in market.offers
    ]
    return [*_table(cells), *(_profit(summary) if has_prices else ())]


def _profit(summary: Mapping[str, Any]) -> list[str]:
    def money(value: float) -> str:
        return f"{amount(value, 2)} {summary['currency']}"

    pay, cost, profit = (money(summary[f"expected_{key}"]) for key in ("pay", "cost", "profit"))
    alone = summary.get("expected_profit_alone", {})
    return [
        "",
        f"Expected profit of the bids: {profit} ({pay} of pay, less {cost} of cost)",
        *(f"  {name} alone: {money(value)}" for name, value in alone.items()),
    ]


def of_bids(summary: Mapping[str, Any]) -> list[str]:
    markets = {name: terms["market"] for name, terms in summary["products"].items()}
    where = ", ".join(f"{name} ({market})" for name, market in markets.items())
    where = where if len(markets) > 1 else f"a {summary['market']} market"
    heading = f"{len(summary['bids']):,} bids for {where}"
    lines = _ladders(summary, heading) if summary["offers"][1:] else _ladder(summary, heading)
    withdrawn = len(summary["withdrawn"])
    return lines + [f"The files withdraw {withdrawn:,} earlier bids."] * bool(withdrawn)


def _ladder(summary: Mapping[str, Any], heading: str) -> list[str]:
    if not (rows := summary["bids"]):
        return ["No bid."]
    shown = [*rows[:-1][:: -(-len(rows) // _MOST_BIDS_SHOWN)], rows[-1]]
    cells = [
        {"kW": f"{row['quantity_kw']:,.10g}"}
        | {f"{summary['currency']}/kW": amount(row["price_per_kw"])}
        | _prices([row], summary["currency"])
        for row in shown
    ]
    return [f"{heading}{', such as' if len(shown) < len(rows) else ''}:", *_table(cells)]


def _ladders(summary: Mapping[str, Any], heading: str) -> list[str]:
    ladders: dict[tuple[str, str, str], list[Mapping[str, Any]]] = {}
    for row in summary["bids"]:
        ladders.setdefault((row["product"], row["start"], row["direction"]), []).append(row)
    cells, currency = [], summary["currency"]
    for product, offers in grouped(summary["offers"], "product").items():
        for offer in offers:
            rungs = ladders.get((product, offer["start"], offer["direction"]), [])
            lot = {"product": product if len(summary["products"]) > 1 else ""}
            lot |= {"block": _block(offer), "direction": offer["direction"]}
            lot |= {"kW": f"{offer['bid_kw']:,.10g}" if rungs else "none"}
            lot |= {"bids": f"{len(rungs):,}"} | _prices(rungs, currency)
            if not rungs:
                short = offer["shortfall_kw"] and f"{kilowatts(offer['shortfall_kw'])} short"
                lot[f"{currency}/MW/h"] = short or offer["no_bid"]
            cells.append(lot)
    return [f"{heading}:", *_table(cells)]


def _prices(rungs: Sequence[Mapping[str, Any]], currency: str) -> dict[str, str]:
    prices = _span(rungs, "price_per_mw_h", ",.2f")
    return {f"{currency}/MW/h": prices, "chance": _span(rungs, "win_chance", ".0%")}


def _span(rows: Sequence[Mapping[str, Any]], key: str, spelling: str) -> str:
    ends = (row.get(key) for row in (*rows[:1], *rows[-1:]))
    return " to ".join(dict.fromkeys(format(end, spelling) for end in ends if end is not None))


def _table(rows: list[dict[str, str]]) -> list[str]:
    """Without its empty columns."""
    headers = [header for header in rows[0] if any(row[header] for row in rows)]
    return aligned([headers, *([row[header] for header in headers] for row in rows)])


def _offer(row: Mapping[str, Any]) -> str:
    return "none" if row["offer_kw"] is None else kilowatts(row["offer_kw"], down=True)


def _block(row: Mapping[str, Any]) -> str:
    return f"{row['start'][11:16]} to {row['end'][11:16]}"
