"""A day's blocks in other solvers."""

import json
import shutil

import jsonschema
import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.days import battery, offers_kw, quick_day, roof_day
from tests.exchange.batches import faults_in
from tests.pasts import roofs, weather
from tests.support import ROOT, command
from tests.tools import solve_batch

STORED = ROOT / "tests" / "stored"
SAMPLES = {"samples": 7, "seed": 4}


def two_products():
    """The battery makes the blocks depend on the plan, and both products share it."""
    case = roof_day(0.2) | {"batteries": [battery(40, 20) | {"charge_efficiency": 0.9}]}
    rules = {"block_hours": 2, "ramp_minutes": 5}
    case["product"] = {"start": case["time"]["start"], "duration_hours": 4, "reliability": 0.6}
    case["products"] = [
        {"id": "fast", "direction": "symmetric", "sustain_minutes": 15, "price_per_mw_h": 90},
        {
            "id": "slow",
            "direction": "both",
            "sustain_minutes": 60,
            "price_per_mw_h": [5, 5, 70, 70],
        },
    ]
    case["products"] = [rules | row for row in case["products"]]
    return case


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    award = {"product": "fast", "start": "2025-06-02T10:00+02:00", "direction": "symmetric"}
    awards = pd.DataFrame([award | {"awarded_kw": 3.0}])
    quick_day(two_products(), awards=awards, gap=0, **SAMPLES).write(folder)
    return folder


def collected_kw(collected):
    return [row["offer_kw"] for row in collected.offers]


@pytest.mark.parametrize("solver", ["cbc-shell", "node"])
def test_a_solved_batch_gives_the_days_offers(solver, folder, tmp_path):
    day, expand = vppgen.load_day(folder), ["--expand"] * (solver != "node")
    made = command(
        "compile", folder, "--samples", 7, *expand, "-o", "batch", "--json", cwd=tmp_path
    )
    assert json.loads(made.stdout)["blocks"] == 2
    solve_batch(solver, tmp_path / "batch")
    found = json.loads(command("collect", "batch", "--json", cwd=tmp_path).stdout)
    assert (found["problems"], sum(kw > 1 for kw in offers_kw(day)) > 2) == (14, True)
    for row, offer in zip(found["offers"], day.offers, strict=True):
        same = ("start", "end", "product", "direction", "awarded_kw")
        assert [row[key] for key in same] == [offer[key] for key in same]
        for key in ("offer_kw", "capacity_kw"):
            assert row[key] == pytest.approx(offer[key], abs=1.1e-3)
    manifest = json.loads((tmp_path / "batch" / "manifest.json").read_text())
    jsonschema.validate(manifest, json.loads((ROOT / "schemas/manifest.schema.json").read_text()))
    assert "the day's offer" in command("collect", "batch", cwd=tmp_path).stdout


def test_each_blocks_capacities_follow_the_closed_form(tmp_path):
    """A roof holds its least output of the block, up and down together."""
    day = quick_day(roof_day(0.1, reliability=0.6), **SAMPLES)
    vppgen.compile_day(day).write_batch(tmp_path, 9, seed=1, expand=True, format="lp")
    solve_batch("highs", tmp_path)
    for block, least_kw in zip(vppgen.collect(tmp_path).blocks, (20, 50), strict=True):
        samples = block.samples
        assert samples.generation.nunique() == 9
        np.testing.assert_allclose(samples.capacity_kw, least_kw * (1 + samples.generation))


def test_learnt_offers_take_every_past_day(tmp_path):
    case = roofs(*weather(15))
    case["product"] |= {"block_hours": 1, "reliability": 0.8}
    day = vppgen.day(case, workers=1)
    vppgen.compile_day(day).write_batch(tmp_path, 1, expand=True)
    solve_batch("highs", tmp_path)
    assert min(offers_kw(day)) > 0
    assert collected_kw(vppgen.collect(tmp_path)) == pytest.approx(offers_kw(day), abs=1.1e-3)


def test_faults_of_all_blocks_are_named(folder, tmp_path):
    model = vppgen.compile_day(folder)
    model.write_batch(tmp_path, 2, expand=True, relax=True)
    solve_batch("highs", tmp_path)
    relaxed = vppgen.collect(tmp_path)
    assert set(collected_kw(relaxed)) == {None}
    assert "relaxed" in relaxed.warnings[0]

    problems = tmp_path / "problems"
    shutil.copy(problems / "capacity_b2_s1.sol", problems / "capacity_b2_s2.sol")
    (problems / "capacity_b1_s1.sol").unlink()
    assert faults_in(tmp_path).keys() == {"capacity_b1_s1", "capacity_b2_s2"}
    shutil.copy(STORED / "day-v2" / "results.h5", tmp_path / "day.h5")
    with pytest.raises(vppgen.InputError, match=r"day\.h5: .* differs"):
        vppgen.collect(tmp_path)


def test_stored_days_and_their_batch_open(tmp_path):
    found = vppgen.collect(STORED / "batch-v1-day")
    assert collected_kw(found) == pytest.approx([row["day_offer_kw"] for row in found.offers])
    assert sum(collected_kw(found)) == pytest.approx(70, abs=0.01)

    old = vppgen.load_day(STORED / "day-v1")
    vppgen.compile_day(STORED / "day-v1").write_batch(tmp_path, 1, expand=True)
    solve_batch("highs", tmp_path)
    assert [row["day_offer_kw"] for row in vppgen.collect(tmp_path).offers] == offers_kw(old)


def test_bench_times_each_block_on_the_own_simplex(folder, tmp_path):
    solvers = ["--solver", "vppgen", "--solver", "highs", "--gap", 0]
    done = command("bench", folder, "--samples", 1, *solvers, "-o", "b", "--json", cwd=tmp_path)
    table = pd.DataFrame(json.loads(done.stdout)["rows"])
    assert set(table.problem) == {
        f"{goal}_b{at}_s1" for goal in ("capacity", "cost") for at in "12"
    }
    assert set(table.status) == {"optimal"}
    assert set(table.query("solver == 'vppgen' and kind == 'LP'").note) == {""}
    objectives = table.pivot(
        index=["problem", "kind", "start"], columns="solver", values="objective"
    )
    np.testing.assert_allclose(objectives.vppgen, objectives.highs, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--samples", 2, "--max-quantity", 1], "share one cost"),
        (["--samples", 2, "--set", "name=other"], "a folder stays as it is"),
        (["--samples", 0], "samples"),
        (["--scenarios", 0], "scenarios"),
        (["--scenarios", 2, "--samples", 2], "draws its own samples"),
        (["--scenarios", 1_000_000], "would not fit"),
    ],
)
def test_what_a_days_folder_refuses(arguments, cause, folder, tmp_path):
    result = command("compile", folder, *arguments, "-o", "out", cwd=tmp_path)
    assert (result.returncode, cause in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_a_days_baseline_holds_in_its_batch(tmp_path):
    case = roof_day(0.1, reliability=0.6, baseline=[-10, -5, 0, 5])
    case["loads"] = [{"id": "shop", "bus": "roof", "p_kw": 20}]
    case["uncertainty"]["load"] = {"distribution": "normal", "std": 0.1}
    day = quick_day(case, samples=9, seed=2)
    vppgen.compile_day(day).write_batch(tmp_path, 9, expand=True)
    solve_batch("highs", tmp_path)
    assert max(offers_kw(day)) > 1
    assert collected_kw(vppgen.collect(tmp_path)) == pytest.approx(offers_kw(day), abs=1.1e-3)
