"""What all benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

LV97 = Path(__file__).parent.parent / "examples" / "lv97.json"


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """The least CPU time of a few runs, which is the least disturbed."""
    times_s = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times_s.append(time.process_time() - start)
    return min(times_s)


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def verdict(targets: dict[str, bool]) -> int:
    """Print each target, and return the exit code."""
    for target, is_met in targets.items():
        print(f"{'met   ' if is_met else 'MISSED'} {target}", flush=True)
    return 0 if all(targets.values()) else 1
