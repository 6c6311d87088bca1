import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import vppgen
from tests.support import LV97, behind_a_cable, faults_of, solar_plant, street, write_json
from vppgen.uncertainty.space import SampleSpace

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
    drawn = SampleSpace(case).latin_hypercube(20_000, 0).arrays
    assert stats.kstest(drawn["price"], "uniform").pvalue > 0.01
    np.testing.assert_allclose(
        np.corrcoef([ndtri(drawn["price"]), drawn["load"], drawn["generation"]]), matrix, atol=0.02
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


def test_samples_follow_the_case():
    space = SampleSpace(vppgen.load_case(LV97, {"uncertainty.price.mean": 3}))
    samples = space.latin_hypercube(8000, seed=0).arrays
    assert samples["load"].std() == pytest.approx(0.108, rel=0.01)
    assert samples["price"].mean() == pytest.approx(3, abs=0.01)
    # Of the 40 sessions, n have a step in the period. Their count is binomial with a share s
    # that is uniform up to 0.2, so its variance is n·E[s(1 − s)] + n²·Var(s).
    absent = samples["ev_absent"][:, samples["ev_absent"].any(axis=0)]
    n = vppgen.compile_case(LV97).name_table.query("table == 'ev_sessions'").id.nunique()
    assert absent.sum(axis=1).var() == pytest.approx(
        n * (0.1 - 0.04 / 3) + n**2 * 0.04 / 12, rel=0.05
    )
    assert absent.mean(axis=0) == pytest.approx([0.1] * n, abs=0.015)


def test_draws_in_blocks_are_those_made_at_once(monkeypatch):
    space = SampleSpace(vppgen.load_case(street()))
    (whole,) = space.independent(250, 7)
    monkeypatch.setattr("vppgen.uncertainty.space._BLOCK_NUMBERS", 1)
    blocks = [block.as_rows() for block in space.independent(250, 7)]
    assert list(map(len, blocks)) == [100, 100, 50]
    np.testing.assert_array_equal(np.vstack(blocks), whole.as_rows())
