"""What learnt prices earn a battery of 10 MW and 20 MWh, on real results of past auctions.

Run `python benchmarks/prices.py FOLDER`, with the files of `SEASONS` in that folder. It exits with
1 if a target is missed. A small linear program stands in for `day`: it has 24 hours by the clock,
bids of any size and no calls, and is half full at midnight.
"""

import sys
import warnings
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd
from measuring import least_seconds, verdict

import vppgen
from vppgen.case.blocks import lots_of
from vppgen.case.dated import day_number
from vppgen.case.past_auctions import DAYS_LOOKED_AT
from vppgen.case.products import results_of
from vppgen.case.timeline import Timeline
from vppgen.uncertainty.auctions import Auction, auctions_of
from vppgen.uncertainty.price_forecast import likely_results

ZONE, POWER_MW, CAPACITY_MWH = "Europe/Berlin", 10, 20
SWEDEN = "markets/sweden_2024_2025.csv.gz"
DANISH_SPOT = "prices/energinet_spot_DK1_2025.csv.gz"
HOURLY = {"id": "aFRR", "direction": "both", "block_hours": 1}
HOURLY |= {"ramp_minutes": 5, "sustain_minutes": 60}


def product(preset: str | None, file: str, **fields) -> dict:
    folder = "" if "/" in file else "reserve-prices/"
    return {"preset": preset, "results": {"file": folder + file}} | fields


class Season(NamedTuple):
    first: str
    last: str
    spot: str | None
    products: list[dict]
    efficiency: float = 0.95
    cost_per_mwh: float = 5
    target: float = 0


NORDIC = SWEDEN, [product("se-fcr-n", SWEDEN), product("se-fcr-d", SWEDEN)], 0.9487, 4.737
DANISH = "energinet_fcr_dk2_2021.csv.gz"
# The method was chosen on the first three.
SEASONS = {
    "Sweden 2024": Season("2024-02-01", "2024-12-31", *NORDIC),
    "Germany 2025": Season(
        "2025-02-01",
        "2025-12-31",
        DANISH_SPOT,
        [product("de-afrr", "regelleistung_afrr_2025.csv.gz")],
    ),
    "East Denmark 2021": Season(
        "2021-02-01",
        "2021-12-31",
        None,
        [
            product("se-fcr-n", DANISH, pricing="pay-as-bid"),
            product("se-fcr-d", DANISH, pricing="pay-as-bid", direction="up"),
        ],
    ),
    "Sweden 2025": Season("2025-01-01", "2025-12-31", *NORDIC, target=174_000),
    "Germany 2024": Season(
        "2024-02-01",
        "2024-08-31",
        "prices/energinet_spot_DE_2024.csv.gz",
        [
            product("de-fcr", "regelleistung_fcr_2024.csv.gz", sustain_minutes=30),
            product("de-afrr", "RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx"),
        ],
        target=94_000,
    ),
    "West Denmark 2025": Season(
        "2025-02-01",
        "2025-12-31",
        DANISH_SPOT,
        [product(None, "energinet_afrr-capacity_DK1_2025.csv.gz", **HOURLY)],
    ),
}


def case_of(season: Season, folder: Path) -> vppgen.Case:
    start = f"{season.last}T00:00"
    rows = [
        row | {"results": {"file": str(folder / row["results"]["file"])}} for row in season.products
    ]
    store = {"id": "store", "bus": "site", "capacity_kwh": 1000 * CAPACITY_MWH}
    store |= dict.fromkeys(("p_charge_kw", "p_discharge_kw"), 1000 * POWER_MW)
    case = {"format_version": 1, "name": "store", "products": rows, "batteries": [store]}
    case["time"] = {"start": start, "step_minutes": 60, "timezone": ZONE}
    case["product"] = {"start": start, "duration_hours": 24, "reliability": 0.99}
    with warnings.catch_warnings(action="ignore"):
        return vppgen.load_case(case)


def by_day(series: pd.Series, season: Season, hours: int = 1) -> np.ndarray:
    """Indexed [day, block], from as many days before the season as are looked at."""
    times = series.index.tz_convert(ZONE).tz_localize(None)
    table = series.groupby([times.normalize(), times.hour // hours]).mean().unstack()
    days = pd.date_range(
        pd.Timestamp(season.first) - pd.Timedelta(days=DAYS_LOOKED_AT), season.last
    )
    return table.ffill(axis=1, limit=1).reindex(days).to_numpy()


def spot_prices(season: Season, folder: Path) -> np.ndarray:
    if season.spot is None:
        return by_day(
            pd.Series(0.0, pd.date_range(season.first, periods=9000, freq="h", tz=ZONE)), season
        )
    table = pd.read_csv(folder / season.spot).rename(
        columns={"hour_utc": "time", "spot_price_eur": "spot"}
    )
    return by_day(table.spot.set_axis(pd.to_datetime(table.time, utc=True)), season)


class Market(NamedTuple):
    """One product in one direction."""

    product: object
    direction: str
    is_paid_as_bid: bool
    results: np.ndarray
    means: np.ndarray


def markets_of(case: vppgen.Case, season: Season) -> list[Market]:
    markets = []
    for lot in lots_of(Timeline.of(case)):
        if lot.steps.start == 0:
            past = results_of(lot.product, lot.direction)
            start = pd.Timestamp(past.start).tz_convert("UTC")
            times = pd.date_range(start, periods=len(past.values), freq=f"{past.step_minutes:g}min")
            tables = (
                by_day(pd.Series(values, times, float), season, len(lot.steps))
                for values in (past.values, past.mean_values or past.values)
            )
            markets.append(Market(lot.product, lot.direction, lot.pricing == "pay-as-bid", *tables))
    return markets


class Battery:
    def __init__(self, season: Season, markets: list[Market]) -> None:
        self.season, self.highs = season, highspy.Highs()
        highs, efficiency = self.highs, season.efficiency
        highs.silent()
        charge, discharge = (highs.addVariables(24, ub=POWER_MW) for _ in range(2))
        bids = [highs.addVariables(market.results.shape[1]) for market in markets]
        self.hours = np.concatenate([np.full(len(of), 24 // len(of)) for of in bids])
        level = [highs.addVariable(CAPACITY_MWH / 2, CAPACITY_MWH / 2)]
        level += [*highs.addVariables(23), level[0]]
        for hour in range(24):
            stored = efficiency * charge[hour] - discharge[hour] * (1 / efficiency)
            highs.addConstr(level[hour + 1] == level[hour] + stored)
            for way, sign, loss in (("up", 1, 1 / efficiency), ("down", -1, efficiency)):
                power, energy = sign * (discharge[hour] - charge[hour]), 0
                for (sale, direction, *_), of in zip(markets, bids, strict=True):
                    bid, is_called = of[hour * len(of) // 24], direction in (way, "symmetric")
                    power = power + (sale.power_ratio if is_called else sale.opposite_share) * bid
                    energy = energy + is_called * loss * sale.sustain_minutes / 60 * bid
                highs.addConstr(power <= POWER_MW)
                for edge in level[hour : hour + 2]:
                    highs.addConstr(energy - sign * edge <= (0.45 - sign / 2) * CAPACITY_MWH)

    def best(self, spot: np.ndarray, pay, least_mw=0.0, most_mw=np.inf) -> tuple[np.ndarray, float]:
        """The bids, and what energy earns beside them."""
        wear, count = self.season.cost_per_mwh, len(self.hours)
        costs = np.concatenate([spot + wear, wear - spot, -pay * self.hours])
        places = np.arange(len(costs), dtype=np.int32)
        self.highs.changeColsCost(len(costs), places, costs)
        bounds = (np.zeros(count) + bound for bound in (least_mw, most_mw))
        self.highs.changeColsBounds(count, places[48:], *bounds)
        self.highs.run()
        x = np.array(self.highs.getSolution().col_value)
        return x[48 : 48 + count].clip(0), -float(costs[:48] @ x[:48])


def learnt(market: Market, day: int, number: int) -> list[Auction]:
    past = market.results[day - DAYS_LOOKED_AT : day]
    results = likely_results(past, number, np.full(past.shape[1], number), market.is_paid_as_bid)
    probabilities = np.full(results.shape[1], 1 / results.shape[1])
    return [Auction(of_lot, probabilities, market.is_paid_as_bid) for of_lot in results]


def plain(market: Market, day: int, _: int) -> list[Auction]:
    """Last week's mean; paid as bid, 70% of a mean of logarithms with a half-life of two days."""
    prices = np.nanmean(market.results[day - 7 : day], axis=0)
    if market.is_paid_as_bid:
        logs = pd.DataFrame(np.log(market.results[day - 28 : day].clip(0.01)))
        prices = 0.7 * np.exp(logs.ewm(halflife=2).mean().to_numpy()[-1])
    return [Auction(np.array([price]), np.ones(1), market.is_paid_as_bid) for price in prices]


def earned(
    season: Season, markets: list[Market], spots: np.ndarray, bidder: Callable | None
) -> tuple[float, np.ndarray]:
    """EUR per MW; with no bidder, in hindsight. And each pay-as-bid lot's chance and fate."""
    battery, total, fates = Battery(season, markets), 0.0, []
    for day in range(DAYS_LOOKED_AT, len(spots)):
        spot = np.nan_to_num(spots[day], nan=np.nanmean(spots[day]))
        results, means = np.nan_to_num(
            np.hstack([[market.results[day], market.means[day]] for market in markets])
        )
        if bidder is None:
            bids_mw, energy = battery.best(spot, means)
            total += energy + means * battery.hours @ bids_mw
            continue
        number = day_number(date.fromisoformat(season.first)) + day - DAYS_LOOKED_AT
        auctions = [auction for market in markets for auction in bidder(market, day, number)]
        bids_mw, energy = battery.best(spot, np.array([each.expected_pay for each in auctions]))
        asks = np.array([auction.ask(0.0) for auction in auctions])
        is_paid_as_bid = np.array([auction.is_paid_as_bid for auction in auctions])
        won_mw = bids_mw * (asks <= results + 1e-9)
        pay = np.where(is_paid_as_bid, asks, results)
        total += battery.best(spot, pay, won_mw, won_mw)[1] + pay * battery.hours @ won_mw
        fates += [
            (auction.chance(ask), ask <= result + 1e-9)
            for auction, ask, result in zip(auctions, asks, results, strict=True)
            if auction.is_paid_as_bid
        ]
    return total / POWER_MW, np.array(fates)


def main(folder: Path) -> int:
    targets = {}
    print(f"{'EUR per MW':18}  hindsight     plain    learnt  chance to win, and share won")
    for name, season in SEASONS.items():
        case = case_of(season, folder)
        given = season, markets_of(case, season), spot_prices(season, folder)
        (best, _), (usual, _), (ours, fates) = (earned(*given, by) for by in (None, plain, learnt))
        chances = "{:.1%}, {:.1%}".format(*fates.mean(axis=0)) if len(fates) else ""
        print(f"{name:18} {best:10,.0f}{usual:10,.0f}{ours:10,.0f}  {chances}")
        if season.target:
            targets[f"{name} earns {season.target:,} EUR per MW"] = ours >= season.target
    lots = lots_of(timeline := Timeline.of(case_of(SEASONS["Sweden 2025"], folder)))
    seconds = least_seconds(lambda: auctions_of(timeline, lots), 20)
    print(f"Learning {len(lots)} lots from two years takes {1000 * seconds:.1f} ms")
    return verdict(targets)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
