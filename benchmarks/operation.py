"""Simulated days of real prices and real frequency, against what plain prototypes reach.

Run `python benchmarks/operation.py FOLDER [ROW …]`, with the third-party files in that folder. It
exits with 1 if a target is missed. `speed` and `split` need an idle machine and a clone.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from battery_peer import years_profit_per_mw
from make_pool import make, market_day
from measuring import LV97, verdict
from release import Bench
from turns import in_turns

import vppgen

Targets = Iterator[tuple[str, bool]]
SWEDEN, SWEDISH_HINDSIGHT = "markets/sweden_2024_2025.csv.gz", 201_414
AFRR = "reserve-prices/RESULT_OVERVIEW_CAPACITY_MARKET_aFRR_2024-01-01_2024-08-31.xlsx"
YEAR = "signals/continental_2024_1s.npz"
WEEK = "signals/ce_netztransparenz_1s_2025-04-28_2025-05-04_rebuilt.csv.gz"
NORDIC = "signals/nordic_statnett_1s_2015-01-01_2015-01-11.csv.gz"
_ROUNDING = 1e-4


def store(day: str, zone: str, products: list, spot: object, **battery: float) -> dict:
    start = f"{day}T00:00"
    sizes = {"capacity_kwh": 20_000, "p_charge_kw": 10_000, "p_discharge_kw": 10_000}
    sizes |= {"soc_min": 0.05, "soc_max": 0.95, "charge_efficiency": 0.95} | battery
    sizes["discharge_efficiency"] = sizes["charge_efficiency"]
    return {
        "format_version": 1,
        "name": "store",
        "time": {"start": start, "step_minutes": 60, "timezone": zone},
        "product": {"start": start, "reliability": 0.99},
        "products": products,
        "market": {"price_per_mwh": spot},
        "batteries": [{"id": "store", "bus": "site"} | sizes],
    }


def small_store(day: str, zone: str, products: list, frequency: dict) -> dict:
    sizes = {"capacity_kwh": 2300, "p_charge_kw": 2500, "p_discharge_kw": 2500}
    return store(day, zone, products, 80, **sizes) | {"frequency": frequency}


def _earned(name: str, summary: dict, target: float) -> tuple[str, bool]:
    profit, best, alone = (
        summary[key] / 10 for key in ("profit", "hindsight_profit", "energy_alone_profit")
    )
    others = f"hindsight {best:,.0f}, energy alone {alone:,.0f}, {summary['days']} days"
    return f"{name}: {profit:,.0f} EUR per MW (at least {target:,}); {others}", profit >= target


def sweden(data: Path) -> Targets:
    def column(name: str) -> dict:
        return {"file": str(data / SWEDEN), "column": name, "stamps": "start"}

    products = [
        {"preset": "se-fcr-n", "results": column("fcr_n")},
        {"preset": "se-fcr-d", "results": {"up": column("fcr_d_up"), "down": column("fcr_d_down")}},
    ]
    losses = {"charge_efficiency": 0.9487, "cost_per_mwh": 4.737}
    case = store("2025-01-01", "Europe/Stockholm", products, column("spot"), **losses)
    begun = time.process_time()
    summary = vppgen.simulate(case, "2025-01-01", "2025-12-31", workers=1).summary()
    simulated = time.process_time()
    plain = years_profit_per_mw(data / SWEDEN, 2025)
    times = f"{time.process_time() - simulated:.0f} s, and the simulation {simulated - begun:.0f} s"
    print(f"       a plain script finds {plain:,.0f} in hindsight in {times}", flush=True)
    yield _earned("Sweden 2025", summary, 174_000)
    off = summary["hindsight_profit"] / 10 / SWEDISH_HINDSIGHT - 1
    yield f"its hindsight is {off:+.2%} from {SWEDISH_HINDSIGHT:,} (within 1.5%)", abs(off) <= 0.015


def germany(data: Path) -> Targets:
    fcr = {"file": str(data / "reserve-prices/regelleistung_fcr_2024.csv.gz")}
    products = [
        {"preset": "de-fcr", "sustain_minutes": 30, "results": fcr},
        {"preset": "de-afrr", "results": {"file": str(data / AFRR)}},
    ]
    spot = {"file": str(data / "prices/energinet_spot_DE_2024.csv.gz"), "column": "spot_price_eur"}
    case = store("2024-02-01", "Europe/Berlin", products, spot, cost_per_mwh=5)
    summary = vppgen.simulate(case, "2024-02-01", "2024-08-31").summary()
    yield _earned("Germany, February to August 2024", summary, 94_000)


def _fcr_year(data: Path) -> dict:
    frequency = {"file": str(data / YEAR), "step_seconds": 1, "factor": 0.001, "offset": 50}
    products = [{"preset": "de-fcr", "price_per_mw_h": 20}]
    return small_store("2024-01-01", "Europe/Berlin", products, frequency)


def _delivered(summary: dict) -> str:
    missed, called = summary["missed_kwh"], summary["called_kwh"]
    shares = f"{missed / called:.4%} missed, available {summary['available_share']:.2%} of the time"
    return f"{called / 1000:,.1f} MWh called, {shares}, {summary['traded_kwh'] / 1000:,.1f} traded"


def year(data: Path) -> Targets:
    found = vppgen.simulate(_fcr_year(data), "2024-01-01", "2024-12-31")
    summary = found.summary()
    is_met = summary["missed_kwh"] < 1e-4 * summary["called_kwh"]
    is_met &= summary["available_share"] >= 0.995 and (found.awards.awarded_kw == 2000).all()
    yield f"2 MW of FCR through 2024: {_delivered(summary)} (under 0.01%, 99.5%)", is_met


def _within_limits(name: str, case: dict, first: str, last: str) -> tuple[str, bool]:
    """The batteries' powers, and their levels as integrated from the trace."""
    found = vppgen.simulate(case, first, last, trace=True)
    by_id, is_within = {row.id: row for row in found.case.batteries}, True
    levels_kwh = {id: row.soc_initial * row.capacity_kwh for id, row in by_id.items()}
    for day in found._trace.days():
        end = day.index[0].normalize() + pd.DateOffset(days=1)
        hours = np.diff(day.index.append(pd.DatetimeIndex([end]))) / pd.Timedelta(hours=1)
        for id, row in by_id.items():
            kw = day[f"batteries/{id}"].to_numpy()
            gains = -kw * np.where(kw > 0, 1 / row.discharge_efficiency, row.charge_efficiency)
            course = levels_kwh[id] + np.cumsum(gains * hours.astype(float))
            levels_kwh[id], socs = course[-1], course / row.capacity_kwh
            is_within &= (
                row.soc_min - _ROUNDING <= socs.min() <= socs.max() <= row.soc_max + _ROUNDING
            )
            is_within &= (
                -row.p_charge_kw - _ROUNDING
                <= kw.min()
                <= kw.max()
                <= row.p_discharge_kw + _ROUNDING
            )
    return f"{name}: {_delivered(found.summary())} (no battery outside its limits)", is_within


def nordic(data: Path) -> Targets:
    products = [
        {"preset": "se-fcr-n", "price_per_mw_h": 30},
        {"preset": "se-fcr-d", "price_per_mw_h": 10},
    ]
    case = small_store("2015-01-01", "Europe/Stockholm", products, {"file": str(data / NORDIC)})
    yield _within_limits("both Swedish markets for eleven days", case, "2015-01-01", "2015-01-11")


def pool(data: Path) -> Targets:
    case = market_day(100) | {"frequency": {"file": str(data / WEEK)}}
    case["time"]["timezone"] = "Europe/Berlin"
    case["product"] = {key: case["product"][key] for key in ("start", "reliability")}
    case["product"] |= {"preset": "de-fcr", "step_kw": 10, "minimum_kw": 10, "price_per_mw_h": 30}
    yield _within_limits("100 homes in FCR for a week", case, "2025-04-28", "2025-05-04")


def speed(data: Path) -> Targets:
    """With another price on every day, so that no day's bids stand for another's."""
    with tempfile.TemporaryDirectory() as folder:
        bench, case = Bench(Path(folder)), _fcr_year(data)
        case["market"]["price_per_mwh"] = {
            "file": str(data / "prices/energinet_spot_DE_2024.csv.gz"),
            "column": "spot_price_eur",
        }
        month, whole = (
            ("--from", "2024-01-02", "--to", last) for last in ("2024-02-06", "2024-12-26")
        )
        case["time"]["start"] = case["product"]["start"] = "2024-01-02T00:00"
        unit, short, long = in_turns(
            bench.job("run", LV97, code=bench.old),
            bench.job("simulate", case, *month, length=2),
            bench.job("simulate", case, *whole, length=20),
        )
    ratio, growth = long.cpu_s / unit.cpu_s, long.cpu_s / short.cpu_s
    yield (
        f"360 days at one second: {long.cpu_s:.0f} s, {ratio:.0f} times lv97 (at most 60)",
        ratio <= 59,
    )
    yield f"in {long.memory_mb:,.0f} MB (under 2,000)", long.memory_mb < 2000
    yield f"ten times the days take {growth:.1f} times as long (at most 12)", growth <= 12


def split(_: Path) -> Targets:
    case = make(4400, direction="down", sites=True, reliability=0.99)
    awards = pd.DataFrame([case["product"]])[["start", "direction"]].assign(awarded_kw=5000)
    begun = time.process_time()
    found = vppgen.schedule(case, awards, workers=1)
    scheduled = time.process_time()
    devices = len(found.split(found.baseline.index[0], -4000))
    split_s, schedule_s = time.process_time() - scheduled, scheduled - begun
    figures = f"{1000 * split_s:.1f} ms, against {schedule_s:.0f} s for their schedule"
    yield f"a split over {devices:,} devices: {figures} (a thousandth)", split_s < schedule_s / 1000


ROWS = {row.__name__: row for row in (sweden, germany, year, nordic, pool, speed, split)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", vppgen.CaseWarning)
    rows = [ROWS[name] for name in sys.argv[2:] or ROWS]
    sys.exit(max(verdict(dict([target])) for row in rows for target in row(Path(sys.argv[1]))))
