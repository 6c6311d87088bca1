"""Walk-forward backtests on real forecasts and charging logs, and the time to read one.

Run `python benchmarks/history.py FOLDER` on an idle machine, with the files that the manual's page
on history names in that folder. It exits with 1 if a target is missed.
"""

import sys
import tempfile
import tracemalloc
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from measuring import least_seconds, verdict

import vppgen

# By reliability: the share of failures, or their number, and the share of hindsight.
SOLAR_TARGETS = {0.9: (0.11, 0.65), 0.99: (0.013, 0.38), 0.999: (3, 0.22)}


def case_at(start: str, zone: str, step_minutes: int, product: dict, **tables) -> dict:
    return {
        "format_version": 1,
        "name": "benchmark",
        "time": {"start": start, "step_minutes": step_minutes, "timezone": zone},
        "product": {"start": start, "ramp_minutes": 5, "reliability": 0.9} | product,
    } | tables


def solar(file: Path, hour: int, reliability: float = 0.9, day: str = "2025-06-02") -> dict:
    columns = {"forecast": "dayahead11hforecast", "actual": "measured"}
    history = {
        part: {"file": str(file), "column": column, "per": "monitoredcapacity"}
        for part, column in columns.items()
    }
    product = {"direction": "down", "duration_hours": 4, "reliability": reliability}
    roofs = [{"id": "roofs", "bus": "pool", "p_nom_kw": 1000, "profile": "sun"}]
    start = f"{day}T{hour:02}:00"
    return case_at(
        start, "Europe/Brussels", 15, product, history={"sun": history}, generators=roofs
    )


def chargers(log: dict, power_kw: float, zone: str, first: str, last: str) -> list[dict]:
    product = {"direction": "up", "duration_hours": 1, "sustain_minutes": 20}
    fleet = {"id": "cars", "bus": "pool", "p_charge_kw": power_kw, "log": log}
    case = vppgen.load_case(case_at(f"{first}T00:00", zone, 60, product, fleets=[fleet]))
    hourly = (vppgen.load_case(case, {"product.start": f"{first}T{at:02}:00"}) for at in range(24))
    return [row for own in hourly for row in vppgen.backtest(own, first, last, workers=1).rows]


def judged(name: str, rows: list[dict], most: float, least_share: float) -> tuple[str, bool]:
    failures = sum(not row["held"] for row in rows)
    periods = sum(row["offer_kw"] > 0 for row in rows)
    share = sum(row["offer_kw"] for row in rows) / sum(row["available_kw"] for row in rows)
    limit = f"{most:.1%}" if most < 1 else most
    text = (
        f"{name}: {failures} of {periods:,} failed, {failures / periods:.2%} (at most {limit}); "
        f"offered {share:.2f} (at least {least_share})"
    )
    print(text, file=sys.stderr)
    return text, failures <= (most * periods if most < 1 else most) and share >= least_share


def reading(years: int, folder: Path) -> tuple[float, int]:
    """Seconds and bytes, for invented quarter hours."""
    file, first = folder / f"{years}.csv", datetime(2025, 7, 1) - timedelta(days=365 * years)
    values = np.random.default_rng(0).uniform(400, 600, (96 * 365 * years, 2))
    lines = (
        f"{first + timedelta(minutes=15 * at):%Y-%m-%dT%H:%M}Z,{one:.1f},{other:.1f},1000\n"
        for at, (one, other) in enumerate(values)
    )
    file.write_text("".join(["time,measured,dayahead11hforecast,monitoredcapacity\n", *lines]))
    seconds = least_seconds(lambda: vppgen.load_case(solar(file, 12)), 2)
    tracemalloc.start()
    vppgen.load_case(solar(file, 12))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main(data: Path, scratch: Path) -> int:
    warnings.simplefilter("ignore", vppgen.CaseWarning)
    elia, targets = data / "elia_ods032_belgium_2023_2025.csv.gz", []
    for reliability, limits in SOLAR_TARGETS.items():
        cases = (solar(elia, hour, reliability) for hour in (8, 12))
        rows = [
            row for own in cases for row in vppgen.backtest(own, "2024-01-01", "2025-12-31").rows
        ]
        targets.append(judged(f"Elia at {reliability:.1%}", rows, *limits))
    columns = {"Start": "arrival", "End": "departure", "Energy": "energy_kwh"}
    log = {"file": str(data / "acn_jpl_workplace_2018_2021.csv.gz"), "columns": columns}
    rows = chargers(log, 6.6, "America/Los_Angeles", "2019-03-01", "2020-02-29")
    targets.append(judged("JPL", rows, 0.11, 0.27))
    log = {"file": str(data / "norway_residential_2018_2020.csv.gz")}
    rows = chargers(log, 7.2, "Europe/Oslo", "2019-09-01", "2020-01-25")
    targets.append(judged("Norway", rows, 0.11, 0.29))

    growth = np.divide(reading(10, scratch), reading(1, scratch))
    text = "ten times the history: {:.1f} times the time, {:.1f} the memory (at most 12)"
    return verdict(dict([*targets, (text.format(*growth), growth.max() <= 12)]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(Path(sys.argv[1]), Path(folder)))
