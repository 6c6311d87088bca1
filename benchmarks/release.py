"""Whole commands against the last release and against HiGHS alone, each in a fresh process.

Run `python benchmarks/release.py [ROW …]` in a clone, on an idle machine; all rows take over two
hours. `riehen` and `backtest` need the third-party files in the folder that `VPPGEN_TEST_DATA`
names. HiGHS alone would take hours over the large pools; `warm_solves.py` compares their solves.
It exits with 1 if a target is missed.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from history import solar
from make_pool import make, market_day
from measuring import LV97, verdict
from plants import village
from turns import Job, Measure, in_turns

import vppgen

ROOT, RELEASE = LV97.parent.parent, "883dc59"
LV97_KW = 48.46
# Two runs of the same code, in turns, differ by up to 3%.
_NOISE = 0.05
_OF_PERIOD = "start", "duration_hours", "reliability"
_SOLVERS = "highs", "highs-only"
Targets = Iterator[tuple[str, bool]]


class Bench:
    """Keeps the release under `build/`, with its compiled code."""

    def __init__(self, scratch: Path) -> None:
        self.scratch, self.old, self._jobs = scratch, ROOT / "build" / RELEASE, 0
        if not self.old.exists():
            archive = scratch / "old.zip"
            subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT, check=True)
            shutil.unpack_archive(archive, self.old)
        # These fill Numba's caches, of which large pools have their own.
        for command, case in (("capacity", _pool(300)), ("run", LV97)):
            in_turns(*(self.job(command, case, code=at) for at in (self.old, ROOT)))

    def job(
        self,
        command: str,
        case: Path | dict,
        *options: object,
        workers: int = 1,
        code: Path = ROOT,
        length: float = 1,
    ) -> Job:
        self._jobs += 1
        folder = self.scratch / str(self._jobs)
        if isinstance(case, dict):
            folder.with_suffix(".json").write_text(json.dumps(case))
            case = folder.with_suffix(".json")
        return Job([command, case, *options, "--workers", workers, "-o", folder], code, length)

    def run(self, command: str, case: Path | dict, *options: object) -> Measure:
        return in_turns(self.job(command, case, *options, length=100))[0]

    def against_release(
        self, name: str, command: str, case: Path | dict, *options: object, floor: float = 1
    ) -> Targets:
        """It is to be `floor` times as fast."""
        old, new = in_turns(
            *(self.job(command, case, *options, code=at) for at in (self.old, ROOT))
        )
        yield _gain(name, old, new, floor)
        if command == "run":
            yield f"{name}: gap {new.answer['gap']:.2%} (at most 1%)", new.answer["gap"] <= 0.01

    def against_highs(self, name: str, command: str, case: Path | dict, *options: object) -> None:
        jobs = (self.job(command, case, *options, "--solver", solver) for solver in _SOLVERS)
        built_in, alone = (found.cpu_s for found in in_turns(*jobs))
        print(
            f"       {name}: {built_in:.1f} s, {alone / built_in:.1f} times as fast as HiGHS alone",
            flush=True,
        )

    def study(self, name: str, case: Path | dict) -> Targets:
        yield from self.against_release(name, "run", case)
        self.against_highs(f"{name}, 100 samples", "run", case, "--samples", 100)


def _gain(name: str, old: Measure, new: Measure, floor: float) -> tuple[str, bool]:
    gain, figures = old.cpu_s / new.cpu_s, f"{new.cpu_s:.1f} s and {new.memory_mb:,.0f} MB"
    line = f"{name}: {figures}, {gain:.2f} times as fast as the release (at least {floor:g})"
    return line, gain >= (floor if floor > 1 else 1 - _NOISE)


def first_run(bench: Bench) -> Targets:
    jobs = (
        bench.job("run", LV97, code=code)._replace(cache=bench.scratch / f"cache{number}")
        for number, code in enumerate((bench.old, ROOT))
    )
    yield _gain("lv97 with no cache", *in_turns(*jobs), floor=1.5)


def lv97(bench: Bench) -> Targets:
    yield from bench.against_release("lv97", "run", LV97)
    offers_kw = [bench.run("capacity", LV97, "--seed", at).answer["offer_kw"] for at in range(10)]
    close = sum(0.99 * LV97_KW <= offer_kw <= LV97_KW for offer_kw in offers_kw)
    span = f"{min(offers_kw):.2f} to {max(offers_kw):.2f} kW"
    yield f"lv97: offers of {span}, {close} of 10 within 1% under {LV97_KW}", close > 5
    bench.against_highs("lv97", "run", LV97)


def _stretched(start: str, hours: int) -> dict:
    case = json.loads(LV97.read_text("utf-8"))
    return case | {
        "product": case["product"] | {"start": case[start]["start"], "duration_hours": hours}
    }


def half_day(bench: Bench) -> Targets:
    yield from bench.study("lv97 for 12 hours", _stretched("product", 12))


def whole_day(bench: Bench) -> Targets:
    yield from bench.study("lv97 for 24 hours", _stretched("time", 24))


def riehen(bench: Bench) -> Targets:
    data, case = Path(os.environ["VPPGEN_TEST_DATA"]), bench.scratch / "riehen" / "case.json"
    line = ["import", "swiss-pdg", data / "swiss-pdg/riehen-2703-23_0_4-2030", "-o", case]
    line += ["--day", "2024-05-14", "--timezone", "Europe/Zurich", "--price-column", "Schweiz"]
    line += ["--prices", data / "prices/smard_2024_hourly.csv"]
    # By the release, so that both can read it.
    environment = os.environ | {"PYTHONPATH": str(bench.old)}
    subprocess.run(
        [sys.executable, "-m", "vppgen", *line],
        cwd=bench.old,
        env=environment,
        check=True,
        capture_output=True,
    )
    yield from bench.study("Riehen", case)


def homes40(bench: Bench) -> Targets:
    case = ROOT / "tests/cases/homes40.json"
    yield from bench.against_release("homes40", "capacity", case)
    bench.against_highs("homes40", "capacity", case)


def backtest(bench: Bench) -> Targets:
    file = Path(os.environ["VPPGEN_TEST_DATA"], "history/elia_ods032_belgium_2023_2025.csv.gz")
    year = solar(file, 12, 0.999), "--from", "2025-01-01", "--to", "2025-12-31"
    yield from bench.against_release("a year's backtest", "backtest", *year)
    bench.against_highs("a year's backtest", "backtest", *year)


def _growth(name: str, small: Measure, large: Measure) -> Targets:
    for what, unit, before, after in (
        ("time", "s", small.cpu_s, large.cpu_s),
        ("memory", "MB", small.memory_mb, large.memory_mb),
    ):
        figures = f"{after:,.0f} {unit} against {before:,.0f}"
        yield (
            f"{name}: {figures}, {after / before:.1f} times the {what} (at most 12)",
            after <= 12 * before,
        )


def _pool(homes: int, direction: str = "down") -> dict:
    return make(homes, direction=direction, sites=True, reliability=0.99)


def day(bench: Bench) -> Targets:
    yield from bench.against_release("a day for 100 homes", "day", market_day(100))


def products(bench: Bench) -> Targets:
    """Each pair against its second product alone, at the same prices."""
    for name in ("german", "nordic"):
        rows = json.loads((ROOT / f"tests/cases/answers/{name}.json").read_text())["products"]
        rows = [row | {"price_per_mw_h": _by_quarter(row["price_per_mw_h"])} for row in rows]
        case = market_day(100)
        case["product"] = {key: case["product"][key] for key in _OF_PERIOD}
        one, two = in_turns(
            *(bench.job("day", case | {"products": sold}) for sold in (rows[1:], rows))
        )
        figures = f"{two.cpu_s:.0f} s, {two.cpu_s / one.cpu_s:.1f} times one's (at most 3)"
        yield f"two {name.title()} products on 100 homes: {figures}", two.cpu_s <= 3 * one.cpu_s


def _by_quarter(hourly: list | dict) -> list | dict:
    if isinstance(hourly, dict):
        return {way: _by_quarter(prices) for way, prices in hourly.items()}
    return [price for price in hourly for _ in range(4)]


def pools(bench: Bench) -> Targets:
    for way, floor in (("down", 1), ("up", 2)):
        name = f"1,000 homes, {way}ward"
        yield from bench.against_release(name, "capacity", _pool(1000, way), floor=floor)


def dark_blocks(bench: Bench) -> Targets:
    case = ROOT / "tests/cases/days/dark-blocks.json"
    yield from bench.against_release("1,000 like homes in whole MW", "day", case, floor=5)


def _month(bench: Bench, name: str, scales: np.ndarray, length: float) -> Targets:
    case = market_day(100)
    prices = np.outer(scales, case["market"]["price_per_mwh"]).round(2).ravel().tolist()
    dated = case | {"market": case["market"] | {"price_per_mwh": prices}}
    one, all_days = in_turns(
        bench.job("day", case, code=bench.old),
        bench.job("simulate", dated, "--from", "2025-04-15", "--to", "2025-05-14", length=length),
    )
    figures = f"{all_days.cpu_s:.0f} s, {all_days.cpu_s / one.cpu_s:.1f} of the release's days"
    yield f"{name} of 100 homes: {figures} (at most 15)", all_days.cpu_s <= 15 * one.cpu_s


def like_days(bench: Bench) -> Targets:
    yield from _month(bench, "30 like days", np.ones(30), 2)


def month(bench: Bench) -> Targets:
    """With other prices on every day, so that no day's bids stand for another's."""
    yield from _month(bench, "30 unlike days", np.random.default_rng(0).uniform(0.7, 1.3, 30), 25)


def grids(bench: Bench) -> Targets:
    vppgen.merge(*map(village, range(20))).write(pool := bench.scratch / "villages.json")
    one, merged = in_turns(bench.job("day", village(0)), bench.job("day", pool, length=10))
    figures = f"{merged.cpu_s:.0f} s, {merged.cpu_s / one.cpu_s:.1f} times one's (at most 25)"
    yield f"a day of 20 unlike grids: {figures}", merged.cpu_s <= 25 * one.cpu_s


def large_day(bench: Bench) -> Targets:
    small, old, large, shared = in_turns(
        bench.job("day", market_day(100)),
        bench.job("day", market_day(1000), code=bench.old, length=10),
        bench.job("day", market_day(1000), length=10),
        bench.job("day", market_day(1000), workers=2, length=6),
    )
    yield _gain("a day for 1,000 homes", old, large, floor=2)
    yield "in under 2,500 MB", large.memory_mb < 2500
    old_kw, new_kw = (sum(row["offer_kw"] for row in of.answer["offers"]) for of in (old, large))
    yield f"with {new_kw / old_kw:.3f} times the release's offers", new_kw >= old_kw
    yield from _growth("1,000 homes over 100", small, large)
    if shared.answer["offers"] != large.answer["offers"]:
        raise SystemExit("two workers gave other offers")
    gain, busy = large.clock_s / shared.clock_s, shared.cpu_s / (2 * shared.clock_s)
    print(f"       two workers: {shared.cpu_s:.0f} s of CPU, {busy:.0%} busy", flush=True)
    yield (
        f"two workers: {shared.clock_s:.0f} s, {gain:.2f} times as fast (at least 1.7)",
        gain >= 1.7,
    )


def _block(bench: Bench, direction: str) -> Targets:
    small, large = in_turns(
        *(bench.job("capacity", _pool(1000 * size, direction), length=size) for size in (1, 10))
    )
    gaps = f"{small.answer['gap']:.2%} and {large.answer['gap']:.2%}"
    print(f"       {direction}ward blocks: gaps of {gaps}", flush=True)
    yield from _growth(f"one {direction}ward block, 10,000 homes over 1,000", small, large)


def downward(bench: Bench) -> Targets:
    yield from _block(bench, "down")


def upward(bench: Bench) -> Targets:
    yield from _block(bench, "up")


_STUDIES = first_run, lv97, homes40, backtest, half_day, whole_day, riehen, pools, downward, upward
_DAYS = day, products, dark_blocks, grids, like_days, month, large_day
ROWS = {row.__name__: row for row in (*_STUDIES, *_DAYS)}


def main(names: list[str], scratch: Path) -> int:
    rows, bench = [ROWS[name] for name in names or ROWS], Bench(scratch)
    return max(verdict(dict([target])) for row in rows for target in row(bench))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(main(sys.argv[1:], Path(folder)))
