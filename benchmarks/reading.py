"""Reading time against size, from one year of quarter-hour prices to ten.

Run `python benchmarks/reading.py` on an idle machine. It exits with 1 if the time is not linear.
"""

import json
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from measuring import LV97, least_seconds, verdict

import vppgen

STEP = timedelta(minutes=15)


def write_prices(path: Path, years: int) -> None:
    """In SMARD's layout, up to the end of 2024."""
    end, zone = datetime(2025, 1, 1, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    edges = [(end - at * STEP).astimezone(zone) for at in range(years * 35_040, -1, -1)]
    with path.open("w", encoding="utf-8-sig") as file:
        file.write("Datum von;Datum bis;Schweiz [€/MWh]\n")
        for at, start in enumerate(edges[:-1]):
            file.write(f"{start:%d.%m.%Y %H:%M};{edges[at + 1]:%d.%m.%Y %H:%M};{at % 200},25\n")


def main(folder: Path) -> int:
    case, seconds = json.loads(LV97.read_text("utf-8")), {}
    case["profiles"]["day_ahead"] = {"file": str(folder / "prices.csv"), "factor": 1}
    for years in (1, 2, 5, 10):
        write_prices(folder / "prices.csv", years)
        seconds[years] = least_seconds(partial(vppgen.load_case, case), 2)
        print(f"{years:2} years: {seconds[years]:.2f} s")
    growth = seconds[10] / seconds[1]
    return verdict({f"ten years take {growth:.1f} times one (at most 13)": growth <= 13})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
