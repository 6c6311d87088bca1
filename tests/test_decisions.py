"""Sweeps, the energy rule, distributions, verification and bids, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import vppgen
from tests.support import LV97, ROOT, behind_a_cable, command, faults_of, solar_plant, write_json
from tests.tools import require
from vppgen.uncertainty.samples import SampleSpace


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


@pytest.mark.parametrize(("minutes", "expected_kw"), [(15, 100), (30, 90), (60, 45)])
def test_a_battery_alone_by_hand(minutes, expected_kw):
    """It starts half full, so it can give 50 kWh × 0.9 over the time, up to its power."""
    case = vppgen.load_case(ROOT / "examples/battery.json", {"product.sustain_minutes": minutes})
    assert vppgen.estimate_capacity(case, gap=0).offer_kw == pytest.approx(expected_kw)
    schedule = vppgen.solve(case).schedule.query("id == 'store'")
    assert (schedule.energy_kwh.isna() == (schedule.state != "disp")).all()


HISTORY = np.linspace(-0.4, 0.4, 9999)


@pytest.mark.parametrize(
    ("error", "quantile"),
    [
        ({"distribution": "student_t", "dof": 5, "scale": 0.05}, 0.05 * stats.t.ppf(0.001, 5)),
        (
            {"distribution": "student_t", "dof": 4, "std": 0.1, "mean": 0.1},
            0.1 + 0.1 * 0.5**0.5 * stats.t.ppf(0.001, 4),
        ),
        (
            {"distribution": "truncated_normal", "std": 0.2, "low": -0.5},
            0.2 * ndtri(ndtr(-2.5) + 0.001 * ndtr(2.5)),
        ),
        ({"distribution": "empirical", "values": (HISTORY**3 * 5).tolist()}, 5 * HISTORY[9] ** 3),
    ],
    ids=range(4),
)
def test_quantile_under_each_distribution(error, quantile, tmp_path):
    case = solar_plant(uncertainty={"generation": error})
    found = vppgen.estimate_capacity(case, workers=1)
    assert found.capacity_kw == pytest.approx(50 * (1 + quantile), rel=3 * found.cov)
    assert (found.offer_kw < 50 * (1 + quantile), found.cov < 0.06, found.warnings) == (
        True,
        True,
        (),
    )
    vppgen.save_case(case, tmp_path / "c.h5")
    assert vppgen.load_case(tmp_path / "c.h5") == vppgen.load_case(case)


def test_a_short_history_from_a_file(tmp_path):
    (tmp_path / "past.csv").write_text("day;error\n01.05.2025;-10%\n02.05.2025;-\n03.05.2025;0,2\n")
    for place in ({"file": "past.csv"}, {"values": {"file": "past.csv", "column": "err"}}):
        case = solar_plant(uncertainty={"generation": {"distribution": "empirical"} | place})
        with pytest.warns(vppgen.CaseWarning, match="2 past errors of generation are too few"):
            found = vppgen.estimate_capacity(write_json(tmp_path / "c.json", case), workers=1)
        assert (found.capacity_kw, "takes 2,995" in found.warnings[0]) == (pytest.approx(45), True)
        assert found.offer_kw is None


def with_correlation(matrix, errors=("generation", "load")):
    normal = {"distribution": "normal", "std": 0.1}
    uncertainty = {
        "load": normal,
        "generation": normal,
        "price": {"distribution": "uniform", "low": 0, "high": 1},
    }
    uncertainty["correlation"] = {"errors": list(errors), "matrix": matrix}
    hall = {"id": "hall", "bus": "roof", "p_kw": 50}
    return behind_a_cable(
        30, loads=[hall], uncertainty=uncertainty, model={"flow_polygon": "outer"}
    )


@pytest.mark.parametrize("rho", [-1, 0.5])
def test_correlated_errors(rho, tmp_path):
    """The roof must cover what the cable cannot, which leaves 50 (1 + g) − (50 (1 + l) − 30)."""
    case = vppgen.load_case(with_correlation([[1, rho], [rho, 1]]), {"product.reliability": 0.99})
    found = vppgen.estimate_capacity(case, workers=1)
    assert found.capacity_kw == pytest.approx(
        30 + 5 * math.sqrt(2 - 2 * rho) * ndtri(0.01), rel=3 * found.cov
    )
    vppgen.save_case(case, tmp_path / "c.h5")
    assert vppgen.load_case(tmp_path / "c.h5") == case


def test_a_copula_keeps_each_distribution():
    matrix = [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]
    case = vppgen.load_case(with_correlation(matrix, ["price", "load", "generation"]))
    drawn = SampleSpace(case).latin_hypercube(20_000, 0)
    assert stats.kstest(drawn.price, "uniform").pvalue > 0.01
    np.testing.assert_allclose(
        np.corrcoef([ndtri(drawn.price), drawn.load, drawn.generation]), matrix, atol=0.02
    )


@pytest.mark.parametrize(
    ("matrix", "errors", "words"),
    [
        ([[1, 0.5], [0.4, 1]], ("load", "price"), "must be symmetric"),
        ([[2, 0], [0, 1]], ("load", "price"), "ones on its diagonal"),
        ([[1, 50], [50, 1]], ("load", "price"), "from -1 to 1"),
        ([[1, 0], [0]], ("load", "price"), "2 rows of 2 numbers"),
        ([[1, 0], [0, 1]], ("load", "temperature"), "temperature, which has no distribution"),
        (
            [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]],
            ("load", "price", "generation"),
            "not positive semidefinite",
        ),
    ],
)
def test_wrong_correlations(matrix, errors, words):
    (fault,) = faults_of(with_correlation(matrix, errors))
    assert words in fault.message


def test_verify_counts_exactly_the_samples_that_fall_short():
    found = vppgen.verify(solar_plant(), 42, samples=3000, seed=4, workers=1)
    errors = 0.1 * np.random.default_rng([4, 3]).standard_normal((3000, 5))[:, 1]
    assert found.failures == np.sum(50 * (1 + errors) < 42)
    assert found.reliability == pytest.approx(ndtr(1.6), abs=0.015)
    exact = stats.binomtest(3000 - found.failures, 3000, alternative="greater").proportion_ci()
    assert (found.reliability_lower_bound, found.consistent) == (pytest.approx(exact.low), False)
    safe, hopeless = (vppgen.verify(solar_plant(), kw, samples=100, workers=1) for kw in (10, 99))
    assert (safe.reliability_lower_bound, safe.consistent) == (pytest.approx(0.05**0.01), True)
    assert (hopeless.failures, hopeless.reliability_lower_bound) == (100, 0)


def test_verify_respects_binaries():
    """Only by charging and discharging at once could a full store take more than its losses."""
    store = {
        "id": "s",
        "bus": "a",
        "capacity_kwh": 1,
        "p_charge_kw": 9,
        "p_discharge_kw": 9,
        "soc_initial": 1,
    }
    case = solar_plant(generators=[], batteries=[store], uncertainty={})
    case["product"] |= {"direction": "down", "duration_hours": 1}
    assert vppgen.solve(case, relax=True).capacity_kw > 0.4
    decided, left_open = (
        vppgen.verify(case, 0.4, samples=3, node_limit=nodes) for nodes in (None, 0)
    )
    assert (decided.failures, left_open.failures) == (3, 3)
    assert ("never confirm" in decided.warnings[-1], "undecided" in left_open.warnings[-1]) == (
        True,
        True,
    )


def test_lv97_offer_holds():
    model = vppgen.compile_case(LV97)
    found = vppgen.verify(model, vppgen.estimate_capacity(model).offer_kw, samples=20_000)
    assert (found.consistent, found.warnings) == (True, ())
    assert 0.998 < found.reliability < 0.9999


def test_ac_check_and_its_margins():
    """Two buses and a resistance: V² − V = r·P in per unit, and V of P arrives."""
    require("pandapower")
    certain = {"uncertainty": {}, "model": {"flow_polygon": "outer"}}
    found = vppgen.verify(behind_a_cable(60, 0.16, **certain), 20, samples=1, ac=True)
    up_pu, dispatch_pu = (0.5 + math.sqrt(0.25 + kw / 1000) for kw in (50, 30))
    assert found.ac["max_voltage_pu"] == pytest.approx(up_pu)
    assert found.ac["min_swing_kw"] == pytest.approx(50 / up_pu - 30 / dispatch_pu, rel=1e-5)
    assert found.ac["max_loading"] == pytest.approx(50 / up_pu / 60, rel=1e-5)
    assert (found.ac["rating_margin"], found.ac["voltage_margin_pu"]) == (0, 0)
    assert "falls to 18.5" in found.warnings[-1]
    unpriced = vppgen.verify(
        behind_a_cable(None, 0.16, market=None, **certain), 20, samples=1, ac=True
    ).ac
    assert (unpriced["min_swing_kw"], unpriced["max_loading"]) == (
        pytest.approx(20 / (0.5 + math.sqrt(0.27)), rel=1e-5),
        None,
    )

    # A generator that is dearer than the market leaves the cable at its limit.
    hall = [{"id": "hall", "bus": "roof", "p_kw": 80}]
    for changes, key in (
        ({}, "rating_margin"),
        ({"network.buses.roof.v_min_pu": 0.95}, "voltage_margin_pu"),
    ):
        raw = behind_a_cable(None if changes else 60, 0.16, loads=hall, **certain)
        case = vppgen.load_case(raw, changes | {"generators.pv.cost_per_mwh": 900})
        first = vppgen.verify(case, 1, samples=1, ac=True)
        assert first.ac["min_voltage_pu"] < 0.949 if changes else first.ac["max_loading"] > 1.05
        assert f"--set model.{key}=" in first.warnings[-1]
        again = vppgen.verify(
            vppgen.load_case(case, {f"model.{key}": first.ac[key]}), 1, samples=1, ac=True
        ).ac
        assert (
            0.95 <= again["min_voltage_pu"] < 0.952 if changes else 0.98 < again["max_loading"] <= 1
        )
        assert again[key] == first.ac[key]
    with pytest.raises(vppgen.InputError, match="needs a network"):
        vppgen.verify(solar_plant(), 1, ac=True)


def test_ac_check_sees_a_feeder_that_gives_no_reserve():
    require("pandapower")
    case = behind_a_cable(loads=[{"id": "hall", "bus": "hall", "p_kw": 17}])
    case["uncertainty"]["load"] = {"distribution": "normal", "std": 0.1}
    case["network"]["buses"].append({"id": "hall", "nominal_kv": 0.4})
    spur = {"id": "spur", "to_bus": "hall", "r_ohm": 0.5, "rating_kva": 22}
    case["network"]["branches"].append(case["network"]["branches"][0] | spur)
    assert (
        vppgen.verify(case, 30, samples=300, ac=True, ac_samples=1, workers=1).ac["max_loading"]
        > 1.05
    )


def test_a_round_offer_is_bid_whole():
    study = vppgen.run(ROOT / "examples/battery.json", samples=10, steps=3, gap=0)
    assert vppgen.bid(study, step_kw=30).table.quantity_kw.tolist() == [30, 60, 90]


@pytest.fixture(scope="module")
def two_prices():
    """The first 20 kW cost 0.04 each, and the next 30 cost 0.14."""
    roofs = [
        {"id": "dear", "bus": "a", "p_nom_kw": 20, "cost_per_mwh": 50},
        {"id": "free", "bus": "a", "p_nom_kw": 30.5},
    ]
    return vppgen.run(
        solar_plant(generators=roofs, uncertainty={}), max_quantity_kw=50, steps=25, samples=10
    )


@pytest.mark.parametrize(
    ("options", "prices"),
    [
        ({}, [0.04, 0.14, 0.14]),
        ({"market": "pay-as-bid"}, [0.04, (5 * 0.04 + 10 * 0.14) / 15, 0.14]),
        ({"market": "pay-as-bid", "divisible": False}, [0.04, 2.2 / 30, 4.3 / 45]),
    ],
)
def test_ladders(two_prices, options, prices):
    bids = vppgen.bid(two_prices, step_kw=15, **options)
    assert bids.table.quantity_kw.tolist() == [15, 30, 45]
    assert bids.table.price_per_kw.tolist() == pytest.approx(prices)
    assert bids.table.price_per_mw_h.tolist() == pytest.approx(500 * np.array(prices))


def test_minimum_and_the_end_of_the_curve(two_prices):
    assert vppgen.bid(two_prices, step_kw=15, minimum_kw=16).table.quantity_kw.tolist() == [30, 45]
    none = vppgen.bid(two_prices, minimum_kw=1000)
    assert (len(none.table), none.shortfall_kw) == (0, pytest.approx(949.5))
    assert "949.50 kW under the minimum of 1,000 kW" in none.warnings[-1]
    short = vppgen.bid(two_prices, step_kw=0.1)
    assert (short.table.quantity_kw.max(), "no bid goes past 50 kW" in short.warnings[-1]) == (
        50,
        True,
    )


def test_bid_command(tmp_path):
    study = vppgen.run(solar_plant(), samples=400, steps=5, workers=1)
    study.write(tmp_path / "run")
    bids = json.loads(command("bid", "run", "--json", cwd=tmp_path).stdout)["bids"]
    assert [row["quantity_kw"] for row in bids] == list(range(1, int(study.capacity.offer_kw) + 1))
    assert bids[0]["price_per_kw"] == pytest.approx(0.14 + 0.01 * ndtri(0.95), abs=3e-4)
    assert len((tmp_path / "run/bids.csv").read_text().splitlines()) == len(bids) + 1
    assert "No bid." in command("bid", "run", "--minimum-kw", 1000, cwd=tmp_path).stdout

    (tmp_path / "run/unfinished/run-1").mkdir(parents=True)
    (tmp_path / "empty").mkdir()
    for folder, words in (
        ("run", "unfinished run"),
        ("empty", "no finished run"),
        ("none", "cannot be read"),
    ):
        result = command("bid", folder, cwd=tmp_path)
        assert (result.returncode, words in result.stderr) == (2, True)
