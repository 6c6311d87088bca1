"""The examples of `init`, and the synthetic files that go with them."""

import math
import shutil
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.errors import InputError
from vppgen.files import listed, shipped, staged
from vppgen.readers.writing import write_csv

_FIRST_DAY, _DAYS, _ZONE = datetime(2024, 6, 1), 367, ZoneInfo("Europe/Brussels")
# The store's prices begin four weeks before its first day, so that bids can learn from them.
_STORE_START, _STORE_DAYS, _LEARNT_DAYS = np.datetime64("2025-03-03T00:00:00"), 14, 28
_FREQUENCY_STEP_S = 10
_Files = dict[str, list[list[str]]]
"""Each file's rows, by its name."""


def write_example(name: str, folder: Path) -> Path:
    """Copy an example to `folder/case.json`, with the files that go with it."""
    examples = shipped("examples")
    copies = {"case.json": examples / f"{name}.json"}
    beside = (examples / f"{name}.csv", examples / f"{name}-credit.md")
    copies |= {file.name: file for file in beside if file.exists()}
    with staged(folder) as scratch:
        for file, source in copies.items():
            shutil.copyfile(source, scratch / file)
        if invent := {"history": _history_files, "store": _store_files}.get(name):
            for file, rows in invent().items():
                write_csv(scratch / file, rows)
        for path in listed(scratch, folder):
            if path.exists():
                raise InputError(f"{path} exists already; choose another folder")
    return folder / "case.json"


def _history_files() -> _Files:
    """The last two days have a forecast, but no past yet."""
    rng = np.random.default_rng(0)
    sun, log = [["time", "forecast", "actual"]], [["arrival", "departure", "energy_kwh"]]
    for number in range(_DAYS):
        day, is_past = _FIRST_DAY + timedelta(days=number), number < _DAYS - 2
        summer = math.cos(2 * math.pi * (number - 20) / 365)
        clearness = rng.uniform(0.3, 1.0) if is_past else 0.8
        # Dull days are harder to forecast, and errors last for hours.
        errors = (0.42 - 0.33 * clearness) * (
            0.8 * rng.standard_t(6) + rng.normal(0, 0.15, 24).cumsum()
        )
        for hour in range(24):
            height = 0.3 * summer + 0.62 * math.cos((hour - 11.2) * math.pi / 12)
            forecast = 0.85 * max(height, 0) * clearness
            actual = f"{min(forecast * math.exp(errors[hour]), 1):.4f}" if is_past else ""
            sun.append([day.replace(hour=hour, tzinfo=UTC).isoformat(), f"{forecast:.4f}", actual])
        cars = rng.poisson(24 if day.weekday() < 5 else 5)
        for _ in range(cars if is_past else 0):
            arrival = day.replace(tzinfo=_ZONE) + timedelta(minutes=round(rng.normal(510, 60)))
            departure = arrival + timedelta(minutes=round(rng.normal(510, 50)))
            log.append([arrival.isoformat(), departure.isoformat(), f"{rng.uniform(8, 35):.1f}"])
    return {"synthetic-sun.csv": sun, "synthetic-log.csv": log}


def _store_files() -> _Files:
    """Of about the size of Sweden's prices and the Nordic frequency, but from no record."""
    rng = np.random.default_rng(0)
    hours = np.arange(-24 * _LEARNT_DAYS, 24 * _STORE_DAYS)
    night = np.cos((hours - 3) * np.pi / 12)
    peaks = sum(np.exp(-(((hours % 24 - peak) / 2) ** 2)) for peak in (8, 18))
    usual = {
        "spot": 45 - 12 * night + 45 * peaks,
        "fcr_n": 24 + 7 * night,
        "fcr_d_up": 7 + 9 * peaks,
        "fcr_d_down": 8 + 4 * night,
    }
    prices = {
        name: mean * np.exp(0.3 * _wander(rng, len(hours), 12)) for name, mean in usual.items()
    }

    seconds = np.arange(0, 86_400 * _STORE_DAYS, _FREQUENCY_STEP_S)
    hz = 50 + 0.03 * _wander(rng, len(seconds), 12) + 0.025 * _wander(rng, len(seconds), 180)
    # Every other day a power station trips, which calls FCR-D.
    for trip_s in rng.choice(seconds, _STORE_DAYS // 2):
        hz -= 0.3 * np.exp(-abs(seconds - trip_s) / 90) * (seconds >= trip_s)
    return {
        "synthetic-prices.csv": _stamped(3600 * hours, prices, 2),
        "synthetic-frequency.csv": _stamped(seconds, {"hz": hz}, 3),
    }


def _wander(rng: np.random.Generator, count: int, memory_steps: float) -> Floats:
    """Standard normal values that forget their past in about so many steps."""
    kept = math.exp(-1 / memory_steps)
    shocks = rng.normal(0, math.sqrt(1 - kept**2), count).tolist()
    return np.array([*accumulate(shocks, lambda last, shock: kept * last + shock)])


def _stamped(seconds: Ints, columns: dict[str, Floats], decimals: int) -> list[list[str]]:
    """All fall in winter time."""
    stamps = np.datetime_as_string(_STORE_START + seconds.astype("timedelta64[s]")).tolist()
    cells = ([f"{value:.{decimals}f}" for value in values.tolist()] for values in columns.values())
    rows = ([f"{stamp}+01:00", *row] for stamp, *row in zip(stamps, *cells, strict=True))
    return [["time", *columns], *rows]
