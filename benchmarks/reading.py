"""Reading time against size, from one year of quarter-hour prices to ten.

Run `python benchmarks/reading.py [FOLDER]`, where the folder holds the source of the first
release. It exits with 1 if the time is not linear, or over a third of that release's.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from measuring import LV97, least_seconds, verdict

import vppgen

STEP = timedelta(minutes=15)
LAYOUTS: dict[str, tuple[str, Callable[[datetime, datetime, float], str]]] = {
    "SMARD": (
        "Datum von;Datum bis;Schweiz [€/MWh]",
        lambda start, end, price: (
            f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{f'{price:.2f}'.replace('.', ',')}"
        ),
    ),
    "ENTSO-E": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]"',
        lambda start, end, price: f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{price:.2f}"',
    ),
    "ISO 8601": ("time,price", lambda start, _, price: f"{start.isoformat()},{price:.2f}"),
    "Unix time": ("time,price", lambda start, _, price: f"{start.timestamp():.0f},{price:.2f}"),
}


def written_case(folder: Path, layout: str, years: int) -> Path:
    """Its prices run to the end of 2024."""
    end, zone = datetime(2025, 1, 1, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    edges = [(end - at * STEP).astimezone(zone) for at in range(years * 35_040, -1, -1)]
    header, row = LAYOUTS[layout]
    rows = (row(start, edges[at + 1], at % 19_997 / 100) for at, start in enumerate(edges[:-1]))
    (folder / "prices.csv").write_text("\n".join([header, *rows, ""]), "utf-8-sig")
    case = json.loads(LV97.read_text("utf-8"))
    case["profiles"]["day_ahead"] = {"file": "prices.csv", "factor": 1}
    (folder / "case.json").write_text(json.dumps(case))
    return folder / "case.json"


def seconds_in(source: Path, case: Path) -> float:
    """With the package that this folder holds, in a process of its own."""
    script = "import sys, vppgen; from measuring import least_seconds; "
    script += "print(least_seconds(lambda: vppgen.load_case(sys.argv[1]), 7))"
    paths = os.pathsep.join(map(str, (source.resolve(), Path(__file__).resolve().parent)))
    command = [sys.executable, "-P", "-c", script, str(case)]
    return float(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths}))


def main(folder: Path, release: Path | None) -> int:
    seconds = {}
    for years in (1, 2, 5, 10):
        case = written_case(folder, "SMARD", years)
        seconds[years] = least_seconds(partial(vppgen.load_case, case), 3)
        print(f"{years:2} years: {seconds[years]:.2f} s")
    growth = seconds[10] / seconds[1]
    targets = {f"ten years take {growth:.1f} times one (at most 13)": growth <= 13}
    for layout in LAYOUTS if release else ():
        case = written_case(folder, layout, 1)
        now_s, then_s = (seconds_in(source, case) for source in (LV97.parent.parent, release))
        target = f"{layout}: {now_s:.2f} s, {now_s / then_s:.2f} of the release's (at most 0.33)"
        targets[target] = 3 * now_s <= then_s
    return verdict(targets)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch), Path(sys.argv[1]) if sys.argv[1:] else None))
