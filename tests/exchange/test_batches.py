"""Batches out, solutions in."""

import csv
import json
import shutil
import subprocess

import jsonschema
import numpy as np
import pytest

import vppgen
from tests.exchange.batches import CURVE, assert_same_curve, street_batch
from tests.support import (
    CASES,
    HOME_ENTRIES,
    LV97,
    ROOT,
    SMALL_ENTRIES,
    STREET,
    case_name,
    command,
    read_model,
    rotating,
    solar_plant,
)
from tests.tools import (
    SOLVERS,
    solve_batch,
)


@pytest.mark.parametrize(
    ("at", "solver"),
    rotating(range(len(SMALL_ENTRIES)), [*SOLVERS, "node"], 6)
    + [(len(SMALL_ENTRIES) + at, ["cbc", "node"][at % 2]) for at in range(len(HOME_ENTRIES))],
)
def test_relaxed_batch_gives_the_built_in_curve(at, solver, tmp_path):
    entry = (SMALL_ENTRIES + HOME_ENTRIES)[at]
    model = vppgen.compile_case(CASES / entry["case"])
    chosen = {"max_quantity_kw": 1.1 * entry["capacity_kw"], "steps": 2, "seed": at}
    kind = ["mps", "lp"][at % 2]
    model.write_batch(tmp_path, 2, relax=True, expand=solver != "node", format=kind, **chosen)
    solve_batch(solver, tmp_path)
    expected = vppgen.supply_curve(model, samples=2, workers=1, **chosen)
    assert_same_curve(vppgen.collect(tmp_path).supply, expected)


@pytest.mark.parametrize(("entry", "solver"), rotating(SMALL_ENTRIES, ["node"], 3), ids=case_name)
def test_node_reproduces_the_expected_answers(entry, solver, tmp_path):
    """Every draw of these errors is the entry's sample."""
    sample, case = entry["sample"], json.loads((CASES / entry["case"]).read_text())
    case["uncertainty"] = {
        name: {"distribution": "normal", "mean": sample[name], "std": 0}
        for name in ("load", "generation", "temperature", "price")
    }
    absent = sample["absent_ev_sessions"]
    case["ev_sessions"] = [car for car in case.get("ev_sessions", []) if car["id"] not in absent]
    model, chosen = vppgen.compile_case(case), {"max_quantity_kw": entry["quantity_kw"], "steps": 1}
    for name, relax in (("first", False), ("relaxed", True)):
        kind = ["mps", "lp"][(SMALL_ENTRIES.index(entry) + relax) % 2]
        model.write_batch(tmp_path / name, 1, format=kind, relax=relax, **chosen)
        solve_batch(solver, tmp_path / name)
    first, relaxed = (vppgen.collect(tmp_path / name, gap=0) for name in ("first", "relaxed"))
    assert first.capacity.offer_kw == pytest.approx(entry["capacity_kw"], abs=2e-6)
    assert relaxed.capacity.capacity_kw == pytest.approx(entry["relaxed_capacity_kw"], abs=2e-6)
    assert relaxed.supply.costs[0, 1] == pytest.approx(entry["relaxed_cost"], abs=2e-6)
    low, high = entry["price_per_kw_between"]
    assert low - 2e-6 <= relaxed.supply.prices_per_kw[0, 1] <= high + 2e-6
    if first.supply is None:
        first.write_fixed_batch(tmp_path / "second")
        solve_batch(solver, tmp_path / "second")
        first = vppgen.collect(tmp_path / "second")
    assert first.supply.costs[0, 1] == pytest.approx(entry["cost"], abs=2e-6)


@pytest.mark.parametrize(
    "solver", ["highs", "cbc-shell", pytest.param("scip", marks=pytest.mark.slow)]
)
def test_lv97_batch(solver, tmp_path):
    model, chosen = vppgen.compile_case(LV97), {"max_quantity_kw": 40, "steps": 1}
    model.write_batch(tmp_path, 1, relax=True, expand=True, **chosen)
    solve_batch(solver, tmp_path)
    found, expected = vppgen.collect(tmp_path), vppgen.supply_curve(model, samples=1, **chosen)
    np.testing.assert_allclose(found.supply.table, expected.table, atol=1e-5)


@pytest.fixture(scope="module")
def fixed_curve():
    return vppgen.supply_curve(STREET, samples=3, pricing="fixed", gap=0, **CURVE)


@pytest.mark.parametrize("solver", [*SOLVERS, "node", "cbc-shell"])
def test_integer_batch_gives_capacities_then_prices(solver, fixed_curve, tmp_path):
    """PyPSA issue 720: a MILP's prices were silently zero."""
    first, second = street_batch(tmp_path / "first", relax=False), tmp_path / "second"
    solve_batch(solver, first)
    found = vppgen.collect(first)
    assert found.supply is None
    assert found.summary()["curve"] is None
    assert any("--relax" in text and "--fix-integers" in text for text in found.warnings)
    for _, row in found.capacity.samples.iterrows():
        assert row.capacity_kw <= row.bound_kw <= row.capacity_kw / 0.99

    found.write_fixed_batch(second)
    solve_batch(solver, second)
    supply, expected = vppgen.collect(second).supply, fixed_curve
    np.testing.assert_allclose(supply.costs, expected.costs, atol=2e-5)
    # Equally good schedules may differ in price where the curve has a kink, as it has at 0.
    np.testing.assert_allclose(
        supply.prices_per_kw[:, 1:], expected.prices_per_kw[:, 1:], rtol=0.02
    )


@pytest.mark.parametrize("kind", ["mps", "lp"])
@pytest.mark.parametrize("program", ["highs-program", "scip-program"])
def test_the_programs_highs_and_scip(program, kind, tmp_path):
    chosen = {"max_quantity_kw": 40, "steps": 2}
    for name in ("relaxed", "integer"):
        solve_batch(
            program,
            street_batch(tmp_path / name, 2, relax=name == "relaxed", format=kind, **chosen),
        )
    relaxed, integer = (
        vppgen.collect(tmp_path / name, gap=1e-4) for name in ("relaxed", "integer")
    )
    own = street_batch(tmp_path / "own", 2, relax=False, max_quantity_kw=None)
    solve_batch("highs", own)
    expected = vppgen.collect(own).summary()["capacities_kw"]
    assert integer.summary()["capacities_kw"] == pytest.approx(expected, abs=2e-6)
    if program == "scip-program":
        assert "have no duals" in relaxed.warnings[-1]
    else:
        assert_same_curve(relaxed.supply, vppgen.supply_curve(STREET, samples=2, **CURVE | chosen))


def test_capacities_are_those_of_the_curves_samples(tmp_path):
    case = solar_plant()
    case["product"]["reliability"] = 0.9
    vppgen.compile_case(case).write_batch(tmp_path, 100, expand=True, seed=2)
    solve_batch("highs", tmp_path)
    found = vppgen.collect(tmp_path)
    errors = vppgen.supply_curve(case, max_quantity_kw=1, samples=100, seed=2)._samples.arrays[
        "generation"
    ]
    assert found.summary()["capacities_kw"] == pytest.approx(50 * (1 + errors))
    assert found.capacity.capacity_kw == pytest.approx(43.59, abs=0.3)
    assert 41 < found.capacity.offer_kw < 43.59
    assert (found.supply, found.warnings) == (None, ())


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_patches_make_the_expanded_problems_bit_for_bit(kind, tmp_path):
    """As the manual describes it. linopy issue 111: rounded exports shifted results."""
    street_batch(tmp_path, format=kind, relax=False)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    jsonschema.validate(manifest, json.loads((ROOT / "schemas/manifest.schema.json").read_text()))
    with (tmp_path / "patches.csv").open() as file:
        lines = list(csv.DictReader(file))
    assert len(manifest["problems"]) == 3 * (1 + 5)
    for problem in manifest["problems"]:
        base = read_model(tmp_path / problem["model"]).getLp()
        parts = ("row_lower_", "row_upper_", "col_lower_", "col_upper_", "col_cost_")
        row_lower, row_upper, *others = vectors = [np.array(getattr(base, part)) for part in parts]
        for line in (line for line in lines if line["patch"] in problem["patches"]):
            if line["kind"] == "fingerprint":
                assert f"fingerprint {line['value']}" in (tmp_path / problem["model"]).read_text()
            elif line["kind"] == "rhs":
                at = base.row_names_.index(line["name"])
                for side in (row_lower, row_upper):
                    side[at] = float(line["value"]) if np.isfinite(side[at]) else side[at]
            else:
                vector = others[["lower", "upper", "cost"].index(line["kind"])]
                vector[base.col_names_.index(line["name"])] = float(line["value"])
        whole = read_model(tmp_path / "problems" / f"{problem['name']}.{kind}").getLp()
        assert all(map(np.array_equal, vectors, (getattr(whole, part) for part in parts)))


def test_same_input_same_batch(tmp_path):
    first, second = (street_batch(tmp_path / name) for name in "ab")
    for file in (file for file in first.rglob("*") if file.is_file()):
        assert file.read_bytes() == (second / file.relative_to(first)).read_bytes()


def test_a_batch_too_large_for_the_disk_is_refused(tmp_path):
    model = vppgen.compile_case(LV97)
    with pytest.raises(vppgen.InputError, match="leave out --expand"):
        model.write_batch(tmp_path / "out", 4000, max_quantity_kw=40, steps=10_000, expand=True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["model.h5", "patches.csv", "cost.mps", "samples.h5"])
def test_files_of_another_model_are_refused(name, tmp_path):
    own, other = street_batch(tmp_path / "own"), tmp_path / "other"
    vppgen.compile_case(solar_plant()).write_batch(other, 3, **CURVE)
    solve_batch("highs", own)
    shutil.copy(other / name, own)
    with pytest.raises(vppgen.InputError, match=f"{name}: .* differs"):
        vppgen.collect(own)


def test_node_refuses_a_patch_of_another_model(tmp_path):
    own = street_batch(tmp_path / "own")
    changed = vppgen.load_case(STREET, {"batteries.cellar.charge_efficiency": 0.5})
    vppgen.compile_case(changed).write_batch(tmp_path / "other", 3, **CURVE)
    shutil.copy(tmp_path / "other" / "patches.csv", own)
    with pytest.raises(subprocess.CalledProcessError) as caught:
        solve_batch("node", own)
    assert "belongs to another model" in caught.value.stderr


def test_stored_version_1_batch_opens():
    found = vppgen.collect(ROOT / "tests" / "stored" / "batch-v1")
    assert found.supply.prices_per_kw[:, 1] == pytest.approx(0.15)
    assert found.summary()["problems"] == 4


def test_commands(tmp_path):
    batch = ["compile", STREET, "--samples", 12, "--max-quantity", 24, "--steps", 2, "--expand"]
    assert command(*batch, "--relax", "-o", "b", cwd=tmp_path).returncode == 0
    result = command("collect", "b", "--json", cwd=tmp_path)
    assert (result.returncode, len(json.loads(result.stdout)["faults"])) == (2, 60)
    solve_batch("highs", tmp_path / "b")
    found = json.loads(command("collect", "b", "--json", cwd=tmp_path).stdout)
    own = json.loads(command("curve", *batch[1:-1], "--json", cwd=tmp_path).stdout)
    assert found["curve"] == [pytest.approx(row, abs=1e-8) for row in own["curve"]]
    assert command("collect", "b", "--fix-integers", "c", cwd=tmp_path).returncode == 2
    assert command("collect", "nowhere", cwd=tmp_path).returncode == 2
    for wrong in (["--expand"], ["--samples", 2, "--steps", 3], ["--samples", 2, "--quantity", 1]):
        assert command("compile", STREET, *wrong, cwd=tmp_path).returncode == 2

    assert "MILPs have no duals" in command(*batch, "--samples", 1, "-o", "m", cwd=tmp_path).stderr
    solve_batch("highs", tmp_path / "m")
    assert (
        "Solve and collect" in command("collect", "m", "--fix-integers", "f", cwd=tmp_path).stdout
    )
    solve_batch("highs", tmp_path / "f")
    assert "Price of the last kW" in command("collect", "f", cwd=tmp_path).stdout
