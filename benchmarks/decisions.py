"""`verify` against `capacity` per sample, and what explanations and the report add to `run`.

Run `python benchmarks/decisions.py` on an idle machine. It exits with 1 if a target is missed.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from measuring import LV97, verdict

import vppgen
from vppgen.studies import run as run_module

spent_s: dict[str, float] = {}


def timed(name: str, work: Callable[..., Any]) -> Callable[..., Any]:
    def measure(*arguments: Any, **options: Any) -> Any:
        start = time.process_time()
        result = work(*arguments, **options)
        spent_s[name] = spent_s.get(name, 0.0) + time.process_time() - start
        return result

    return measure


def report(study: vppgen.Study) -> str:
    """With its imports."""
    from vppgen.report.page import report_html

    return report_html(study.case, study.summary(), study.plot(), study.capacity.plot())


def main(folder: str) -> int:
    for part in ("capacity_explanation", "cost_explanation"):
        setattr(run_module, part, timed("explanation", getattr(run_module, part)))
    study = vppgen.run(LV97, workers=1)
    page = timed("report", report)(study)
    # The other files are part of a run; the page is not made twice.
    sys.modules["vppgen.report.page"].report_html = lambda *_: page
    study.write(folder)
    added_s = spent_s["explanation"] + spent_s["report"]
    bare_s = time.process_time() - added_s
    print(
        f"run {bare_s:.1f} s, explanation {spent_s['explanation']:.2f} s, report "
        f"{spent_s['report']:.2f} s"
    )

    model = vppgen.compile_case(LV97)
    capacity = timed("capacity", vppgen.estimate_capacity)(model, workers=1)
    tried = timed("verify", vppgen.verify)(model, capacity.offer_kw, samples=20_000, workers=1)
    capacity_ms, verify_ms = (
        1e3 * spent_s["capacity"] / capacity.evaluations,
        1e3 * spent_s["verify"] / tried.samples,
    )
    return verdict(
        {
            f"explanations and the report add {added_s / bare_s:.1%} (under 10%)": added_s
            < bare_s / 10,
            f"verify {verify_ms:.2f} ms a sample, capacity {capacity_ms:.2f}": verify_ms
            <= capacity_ms,
            f"{tried.failures} of 20,000 fail at {tried.quantity_kw:.2f} kW": tried.consistent,
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(scratch))
