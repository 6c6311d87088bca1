import json

import numpy as np
import pytest
from scipy.special import ndtri

import vppgen
from tests.support import behind_a_cable, command, solar_plant, write_json


def test_sweep_with_common_random_numbers():
    over = {"product.reliability": [0.9, 0.999], "generators.pv.p_nom_kw": np.array([100, 200])}
    table = vppgen.sweep(solar_plant(), over, workers=1).table
    for _, row in table.iterrows():
        expected = (
            row["generators.pv.p_nom_kw"] / 2 * (1 + 0.1 * ndtri(1 - row["product.reliability"]))
        )
        assert row.capacity_kw == pytest.approx(expected, rel=3 * row["cov"])
        assert row.offer_kw < expected
    assert table.capacity_kw[1::2].tolist() == pytest.approx(2 * table.capacity_kw[::2].to_numpy())


def test_sweep_command(tmp_path):
    write_json(
        tmp_path / "c.json", behind_a_cable(30, loads=[{"id": "a", "bus": "roof", "p_kw": 1}])
    )
    line = ["sweep", "c.json", "--samples", 100, "--workers", 1, "--over"]
    result = command(
        *line,
        "loads.a.p_kw=10,500,20",
        "--over",
        "product.direction=up,down",
        "--json",
        cwd=tmp_path,
    )
    rows = json.loads(result.stdout)["rows"]
    assert (result.returncode, [row["status"] for row in rows]) == (
        0,
        [*["ok"] * 2, *["infeasible"] * 2, *["ok"] * 2],
    )
    assert rows[2].keys() == rows[0].keys()
    assert (rows[2]["capacity_kw"], "cable carries 450 kVA of 30" in rows[2]["warnings"][0]) == (
        None,
        True,
    )
    assert {file.name for file in (tmp_path / "c.out").iterdir()} == {
        "sweep.csv",
        "sweep.json",
        "sweep.png",
    }
    for wrong, words in (
        ("product.ramp_minute=1,2", "did you mean 'ramp_minutes'"),
        ("loads.b.p_kw=1", "no row has"),
    ):
        result = command(*line, wrong, cwd=tmp_path)
        assert (result.returncode, words in result.stderr) == (2, True)


def test_points_on_workers_give_the_same_rows_and_are_saved(tmp_path):
    over = {"product.reliability": [0.9, 0.99], "generators.pv.p_nom_kw": [10, 20]}
    alone = vppgen.sweep(solar_plant(), over, samples=100, workers=1).summary()
    saved = []
    for _ in range(2):
        found = vppgen.sweep(solar_plant(), over, samples=100, workers=2, work_folder=tmp_path)
        assert found.summary() == alone
        saved.append({file: file.stat().st_mtime_ns for file in tmp_path.iterdir()})
    assert len(saved[0]) >= 4
    assert saved[1] == saved[0]
