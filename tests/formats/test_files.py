"""Exported problems, and the files that users keep."""

import json
import re

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import vppgen
from tests.support import AWKWARD_IDS, ROOT, STREET, optimum, read_model, solar_plant, street

STORED = ROOT / "tests" / "stored"


def test_tiny_problem_as_a_reader_can_check_it(tmp_path):
    vppgen.compile_case(STORED / "tiny.json").write(tmp_path, format="lp", quantity_kw=2)
    assert (tmp_path / "cost.lp").read_text() == (STORED / "tiny-cost.lp").read_text()


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_files_hold_the_problem_bit_for_bit(kind, tmp_path):
    model, sample = vppgen.compile_case(STREET), {"load": 0.123, "temperature": -1 / 3}
    model.write(tmp_path, format=kind, sample=sample, quantity_kw=7)
    problem, read = (
        model.problem(sample, quantity_kw=7),
        read_model(tmp_path / f"cost.{kind}").getLp(),
    )
    assert (read.row_names_, read.col_names_) == (model.row_names, model.column_names)
    entries = (read.a_matrix_.value_, read.a_matrix_.index_, read.a_matrix_.start_)
    assert (sparse.csc_array(entries, shape=problem.matrix.shape) != problem.matrix).nnz == 0
    assert np.array_equal(read.col_cost_, problem.objective)
    assert np.array_equal(read.col_lower_, problem.lower)
    assert np.array_equal(read.col_upper_, problem.upper)
    assert np.array_equal(read.row_lower_, np.where(problem.sense == "L", -np.inf, problem.rhs))
    assert np.array_equal(read.row_upper_, np.where(problem.sense == "G", np.inf, problem.rhs))
    assert [int(kind) for kind in read.integrality_] == problem.integer.tolist()


@pytest.mark.parametrize("kind", ["mps", "lp"])
def test_any_ids_give_distinct_portable_names(kind, tmp_path):
    roofs = [{"id": name, "bus": name, "p_nom_kw": 1} for name in AWKWARD_IDS]
    market = {"price_per_mwh": 50, "tariff_per_mwh": 10}
    model = vppgen.compile_case(solar_plant(generators=roofs, market=market))
    names = model.row_names + model.column_names
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[vc]_[A-Za-z0-9_]{1,97}", name) for name in names)
    model.write(tmp_path, format=kind)
    assert optimum(read_model(tmp_path / f"capacity.{kind}")) == -len(roofs)
    assert max(map(len, (tmp_path / f"cost.{kind}").read_text().splitlines())) < 510


def test_same_input_same_bytes(tmp_path):
    first, second = (vppgen.compile_case(STREET).write(tmp_path / name) for name in "ab")
    assert [file.read_bytes() for file in first] == [file.read_bytes() for file in second]


def matrix_in(group):
    parts = (group[name][()] for name in ("data", "indices", "indptr"))
    return sparse.csr_array(tuple(parts), shape=tuple(group["shape"]))


def test_model_file_patches_with_hdf5_alone(tmp_path):
    model = vppgen.compile_case(STREET)
    model.write(tmp_path)
    expected = model.problem({"load": 0.25, "price": 7}, quantity_kw=3)
    with h5py.File(tmp_path / "model.h5") as file:
        names = file["parameters/name"].asstr()[()]
        parameters = pd.Series(file["parameters/value"][()], index=names)
        parameters[["load_factor", "price_error", "quantity"]] = 1.25, 7, 3
        for name in ("rhs", "lower", "upper", "cost_objective"):
            vector = file["vectors"][name]
            patched = (
                vector["constant"][()] + matrix_in(vector["patch_map"]) @ parameters.to_numpy()
            )
            assert np.array_equal(patched, getattr(expected, name.removeprefix("cost_")))
        assert (matrix_in(file["matrix"]) != expected.matrix).nnz == 0


def test_results_round_trip(tmp_path):
    study = vppgen.run(street(), samples=100, steps=3, max_quantity_kw=24, workers=1)
    first = study.write(tmp_path / "first")
    second = vppgen.load_study(tmp_path / "first").write(tmp_path / "second")
    assert [file.read_bytes() for file in first] == [file.read_bytes() for file in second]
    table = pd.read_csv(tmp_path / "first" / "supply_curve.csv")
    pd.testing.assert_frame_equal(table, study.curve)


def test_stored_version_1_files_open():
    model = vppgen.load_model(STORED / "model-v1.h5")
    assert model.case == vppgen.load_case(STORED / "tiny.json")
    study = vppgen.load_study(STORED / "results-v1.h5")
    summary = json.loads((STORED / "summary-v1.json").read_text())
    assert {key: study.summary()[key] for key in summary} == summary
    assert len(study.capacity.samples) == summary["evaluations"]


def test_a_stored_past_opens_and_gives_its_backtest():
    study = vppgen.load_study(STORED / "results-v1-history.h5")
    assert len(study.capacity.samples) == study.capacity.history["days"] == 17
    stored = json.loads((STORED / "backtest-v1.json").read_text())
    found = vppgen.backtest(study.case, "2024-01-24", "2024-01-25", workers=1).summary()
    assert stored.keys() <= found.keys()
    for old, new in zip(stored["rows"], found["rows"], strict=True):
        assert old.keys() <= new.keys()
        assert new["available_kw"] == pytest.approx(old["available_kw"])


def test_wrong_and_newer_files_are_refused(tmp_path):
    with pytest.raises(vppgen.InputError, match="is not a vppgen-results file"):
        vppgen.load_study(STORED / "model-v1.h5")
    with pytest.raises(vppgen.InputError, match="cannot be read"):
        vppgen.load_model(STREET)
    vppgen.compile_case(STREET).write(tmp_path)
    with h5py.File(tmp_path / "model.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(vppgen.InputError, match="newer format version"):
        vppgen.load_model(tmp_path / "model.h5")


def test_an_earlier_cost_problem_does_not_outlive_its_market(tmp_path):
    vppgen.compile_case(solar_plant()).write(tmp_path)
    files = vppgen.compile_case(solar_plant(market=None)).write(tmp_path)
    assert sorted(tmp_path.iterdir()) == files


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    with pytest.raises(vppgen.InputError, match="cannot write to"):
        vppgen.compile_case(solar_plant()).write(tmp_path / ("x" * 300) / "out")
    assert not list(tmp_path.iterdir())


def test_name_table_leads_back_to_devices(tmp_path):
    roofs = [{"id": name, "bus": "a", "p_nom_kw": at} for at, name in enumerate(AWKWARD_IDS)]
    model = vppgen.compile_case(solar_plant(generators=roofs))
    model.write(tmp_path)
    table = pd.read_csv(tmp_path / "names.csv", dtype={"id": str})
    assert table.name.tolist() == model.name_table.name.tolist()
    assert table.name.tolist() == model.column_names + model.row_names
    outputs = table.query("family == 'generator_p' and step == 2 and state == 'up'")
    assert outputs.id.tolist() == AWKWARD_IDS
    assert set(outputs.time) == {"2025-06-01T11:00:00+02:00"}
    assert model.problem().upper[outputs["index"]].tolist() == list(range(len(roofs)))
