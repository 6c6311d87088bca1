"""Default studies of harder and larger plants against lv97's, each in a fresh process.

Run `python benchmarks/scale.py` on an idle machine. It exits with 1 if a target is missed.
"""

import json
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

from measuring import LV97, least_seconds, peak_megabytes, verdict
from plants import unlike_copies

import vppgen

ROOT = LV97.parent.parent
COPIES = (1, 10)


class Measure(NamedTuple):
    cpu_s: float
    clock_s: float
    memory_mb: float
    gap: float
    cold_resolves: int


def _study(case: dict[str, Any], workers: int, samples: int | None) -> Measure:
    cpu_s, clock_s = time.process_time(), time.perf_counter()
    summary = vppgen.run(case, workers=workers, samples=samples).summary()
    times_s = time.process_time() - cpu_s, time.perf_counter() - clock_s
    return Measure(*times_s, peak_megabytes(), summary["gap"], summary["cold_resolves"])


def measured(
    name: str, case: dict[str, Any], workers: int = 1, samples: int | None = None
) -> Measure:
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        found = fresh.submit(_study, case, workers, samples).result()
    print(
        f"{name:22} {found.cpu_s:6.1f} s CPU {found.clock_s:6.1f} s by the clock "
        f"{found.memory_mb:5.0f} MB, gap {found.gap:.2%}, {found.cold_resolves} cold re-solves",
        flush=True,
    )
    return found


def compiling(case: dict[str, Any]) -> tuple[float, float]:
    """Seconds, and the most bytes allocated at once."""
    seconds = least_seconds(lambda: vppgen.compile_case(case), 5)
    tracemalloc.start()
    vppgen.compile_case(case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def main() -> int:
    lv97, congested, quarters = (
        json.loads(path.read_text("utf-8"))
        for path in (
            LV97,
            *(ROOT / f"tests/cases/lv97-{kind}.json" for kind in ("congested", "15min")),
        )
    )
    plants = {count: unlike_copies(count) for count in COPIES}

    measured("to fill Numba's cache", lv97, samples=100)
    base = measured("lv97", lv97)
    harder = {"congested": measured("congested", congested), "15min": measured("15min", quarters)}
    sizes = [measured(f"{count} copies", plant) for count, plant in plants.items()]
    pairs = {
        "lv97": base.clock_s / measured("lv97, 2 workers", lv97, 2).clock_s,
        "10 copies": sizes[-1].clock_s / measured("10 copies, 2 workers", plants[10], 2).clock_s,
    }
    (one_s, one_bytes), (ten_s, ten_bytes) = compiling(plants[1]), compiling(plants[10])

    ratios = {
        "congested over lv97": (harder["congested"].cpu_s / base.cpu_s, 10),
        "15min over lv97": (harder["15min"].cpu_s / base.cpu_s, 15),
        "10 copies over lv97": (sizes[-1].cpu_s / base.cpu_s, 20),
        "GB for 10 copies": (sizes[-1].memory_mb / 1000, 2),
        "compile time of 10 copies over 1": (ten_s / one_s, 12),
        "compile memory of 10 copies over 1": (ten_bytes / one_bytes, 12),
    }
    return verdict(
        {
            f"{name}: {value:.2f} (at most {most})": value <= most
            for name, (value, most) in ratios.items()
        }
        | {
            f"two workers on {name}: {gain:.2f} (at least 1.7)": gain >= 1.7
            for name, gain in pairs.items()
        }
    )


if __name__ == "__main__":
    sys.exit(main())
