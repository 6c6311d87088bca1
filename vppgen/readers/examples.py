"""The ready examples that `init` writes, and the invented past of one."""

import math
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vppgen.errors import InputError
from vppgen.files import listed, shipped, staged

_FIRST_DAY, _DAYS, _ZONE = datetime(2024, 6, 1), 367, ZoneInfo("Europe/Brussels")


def synthetic_files() -> dict[str, list[list[str]]]:
    """The rows of each, by its name. The last two days have a forecast, but no past yet."""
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
        for _ in range(rng.poisson(24 if day.weekday() < 5 else 5) * is_past):
            arrival = day.replace(tzinfo=_ZONE) + timedelta(minutes=round(rng.normal(510, 60)))
            departure = arrival + timedelta(minutes=round(rng.normal(510, 50)))
            log.append([arrival.isoformat(), departure.isoformat(), f"{rng.uniform(8, 35):.1f}"])
    return {"synthetic-sun.csv": sun, "synthetic-log.csv": log}


def write_example(name: str, folder: Path) -> Path:
    """Copy an example to `folder/case.json`, with the files that go with it."""
    examples = shipped("examples")
    copies = {"case.json": examples / f"{name}.json"}
    beside = (examples / f"{name}.csv", examples / f"{name}-credit.md")
    copies |= {file.name: file for file in beside if file.exists()}
    with staged(folder) as scratch:
        for file, source in copies.items():
            shutil.copyfile(source, scratch / file)
        if name == "history":
            from vppgen.readers.examples import synthetic_files
            from vppgen.readers.writing import write_csv

            for file, rows in synthetic_files().items():
                write_csv(scratch / file, rows)
        for path in listed(scratch, folder):
            if path.exists():
                raise InputError(f"{path} exists already; choose another folder")
    return folder / "case.json"
