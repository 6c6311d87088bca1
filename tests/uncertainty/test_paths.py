"""Errors per step and offline meters, against closed forms, and in every use of a case."""

import h5py
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, kstest, norm

import vppgen
from tests.support import car, command, solar_plant, write_json
from vppgen.uncertainty.space import SampleSpace

QUARTERS = {"time.step_minutes": 15, "product.duration_hours": 4, "market.price_per_mwh": 70}


def normal(std, hours=None):
    return {"distribution": "normal", "std": std, "correlation_hours": hours}


def fixed(share):
    return {"distribution": "uniform", "low": share, "high": share}


def sixteen_steps(reliability=0.999, **errors):
    return vppgen.load_case(
        solar_plant(uncertainty=errors), QUARTERS | {"product.reliability": reliability}
    )


def drawn(case, count=40_000):
    space = SampleSpace(case)
    return space.at(space.normals(0).independent(count)).arrays


def least_score(alpha, neighbours, steps=16):
    """The α-quantile of the least of a Gauss-Markov chain, by quadrature from step to step."""
    nodes, weights = np.polynomial.legendre.leggauss(300)

    def failure(floor):
        scores, widths = floor + (nodes + 1) * (9 - floor) / 2, weights * (9 - floor) / 2
        kernel = norm.pdf(scores[:, None], neighbours * scores, np.sqrt(1 - neighbours**2)) * widths
        return 1 - widths @ np.linalg.matrix_power(kernel, steps - 1) @ norm.pdf(scores)

    return brentq(lambda floor: failure(floor) - alpha, -6, 0)


def test_the_quadrature_knows_independent_steps():
    assert least_score(0.001, 0.0) == pytest.approx(ndtri(1 - 0.999 ** (1 / 16)), abs=1e-7)


@pytest.mark.parametrize("hours", [0, 0.5, 4, 1e9])
def test_a_path_has_its_memory_and_each_step_its_distribution(hours):
    error = {"distribution": "uniform", "low": -0.2, "high": 0.6, "correlation_hours": hours}
    path = drawn(sixteen_steps(generation=error))["generation"]
    assert min(kstest(step, "uniform", (-0.2, 0.8)).pvalue for step in path.T) > 0.001
    apart_h = abs(np.arange(16) - np.arange(16)[:, None]) / 4
    expected = np.exp(-apart_h / hours) if hours else np.eye(16)
    np.testing.assert_allclose(np.corrcoef(ndtri((path.T + 0.2) / 0.8)), expected, atol=0.02)


@pytest.mark.parametrize("hours", [(2, 2), (1, 6), (None, 3), (0, 0)])
def test_correlated_paths_correlate_step_by_step(hours):
    tie = {
        "errors": ["price", "offline", "load"],
        "matrix": [[1, 0, -0.6], [0, 1, 0], [-0.6, 0, 1]],
    }
    case = sixteen_steps(
        load=normal(0.1, hours[0]), price=normal(9, hours[1]), offline=fixed(0), correlation=tie
    )
    arrays = drawn(case)
    load, price = arrays["load"].reshape(40_000, -1) / 0.1, arrays["price"] / 9
    assert (load * price).mean() == pytest.approx(-0.6, abs=0.015)
    neighbours = np.exp(-0.25 / hours[1]) if hours[1] else 0
    assert (price[:, 1:] * price[:, :-1]).mean() == pytest.approx(neighbours, abs=0.02)
    np.testing.assert_allclose(price.std(axis=0), 1, atol=0.02)
    assert not SampleSpace(case).warnings


def test_a_correlation_that_two_memories_rule_out_is_named():
    tie = {"errors": ["generation", "price"], "matrix": [[1, 0.9], [0.9, 1]]}
    case = sixteen_steps(0.5, generation=normal(0.1, 0), price=normal(9), correlation=tie)
    capacity = vppgen.estimate_capacity(case, method="monte-carlo", samples=20, workers=1)
    assert "correlate by 0.25, not 0.9" in capacity.warnings[0]


@pytest.mark.parametrize(
    ("method", "reliability", "seeds"),
    [
        ("subset", 0.999, 2),
        ("monte-carlo", 0.98, 2),
        pytest.param("subset", 0.999, 60, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("hours", [0, 2])
def test_the_least_of_16_correlated_steps(hours, method, reliability, seeds):
    model = vppgen.compile_case(sixteen_steps(reliability, generation=normal(0.1, hours)))
    truth_kw = 50 + 5 * least_score(1 - reliability, np.exp(-0.25 / hours) if hours else 0.0)
    runs = [
        vppgen.estimate_capacity(model, method=method, samples=1000, seed=seed, workers=1)
        for seed in range(seeds)
    ]
    assert np.mean([run.capacity_kw for run in runs]) == pytest.approx(truth_kw, rel=0.02)
    assert sum(run.offer_kw > truth_kw for run in runs) <= binom.ppf(0.95, seeds, 0.05)
    assert not any(run.warnings for run in runs)
    table = runs[0].samples
    least = table[[f"generation_t{step}" for step in range(1, 17)]].min(axis=1)
    np.testing.assert_allclose(table.capacity_kw, 50 * (1 + least), atol=1e-6)


def test_a_history_must_reach_the_tail_that_many_steps_try():
    values = (0.1 * ndtri(np.arange(1, 400) / 400)).tolist()
    error = {"distribution": "empirical", "values": values}
    assert vppgen.estimate_capacity(
        sixteen_steps(0.99, generation=error), samples=100, workers=1
    ).offer_kw
    with pytest.warns(vppgen.CaseWarning, match="which takes 4,7"):
        case = sixteen_steps(0.99, generation=error | {"correlation_hours": 0})
    assert vppgen.estimate_capacity(case, samples=100, workers=1).offer_kw is None


def roofs(count, reliability, **errors):
    each = [
        {"id": f"h{at}", "bus": f"h{at}", "p_nom_kw": 10, "profile": 0.5} for at in range(count)
    ]
    return vppgen.load_case(
        solar_plant(generators=each, uncertainty=errors), {"product.reliability": reliability}
    )


@pytest.mark.parametrize(("method", "reliability"), [("subset", 0.999), ("monte-carlo", 0.98)])
def test_roofs_that_go_offline(method, reliability):
    case = roofs(20, reliability, offline=fixed(0.1))
    truth_kw = 5 * binom.ppf(1 - reliability, 20, 0.9)
    capacity = vppgen.estimate_capacity(case, method=method, samples=1000, workers=1)
    assert capacity.capacity_kw == truth_kw
    assert truth_kw - 5 <= capacity.offer_kw <= truth_kw
    assert capacity.errors_that_act == ["offline"]
    table = capacity.samples
    np.testing.assert_allclose(table.capacity_kw, 5 * (20 - table.offline_meter_count), atol=1e-6)


def test_an_offline_roof_still_earns():
    case = roofs(2, 0.9, offline=fixed(0.1))
    assert vppgen.solve(case, {"offline_meters": ["h0"]}, quantity_kw=5).cost == pytest.approx(
        -5 * 0.14
    )


def test_a_meter_and_a_session_of_one_name_fail_apart():
    errors = {"offline": fixed(0.5), "ev_no_show": fixed(0.5)}
    arrays = drawn(vppgen.load_case(solar_plant(ev_sessions=[car("lot", 11)], uncertainty=errors)))
    assert np.mean(arrays["meter_offline"][:, 1] & arrays["ev_absent"][:, 0]) == pytest.approx(
        0.25, abs=0.01
    )


def test_verify_and_sweep_see_steps_and_offline_meters():
    case = roofs(3, 0.9, generation=normal(0.1, 0), offline=fixed(0.05))
    holds = 0.95**3 * ndtr(1.0) ** 2
    found = vppgen.verify(case, 13.5, samples=2000, workers=1)
    assert 1 - found.failures / 2000 == pytest.approx(holds, abs=0.03)
    over = {"uncertainty.generation.correlation_hours": [0, 1e6]}
    table = vppgen.sweep(
        roofs(3, 0.9, generation=normal(0.1, 0), offline=fixed(0.0)), over, samples=600, workers=1
    ).table
    expected_kw = 15 + 1.5 * ndtri([1 - 0.9**0.5, 0.1])
    np.testing.assert_allclose(table.capacity_kw, expected_kw, rtol=0.012)


def test_a_study_stores_and_explains_them(tmp_path):
    case = roofs(6, 0.95, generation=normal(0.1, 1), offline=fixed(0.1))
    study = vppgen.run(case, samples=200, steps=1, workers=1)
    assert study.explanation["drivers"][0]["error"] == "offline"
    study.write(tmp_path)
    assert vppgen.load_study(tmp_path).capacity.samples.equals(study.capacity.samples)
    assert "with a memory of 1 h" in (tmp_path / "report.html").read_text("utf-8")
    with h5py.File(tmp_path / "results.h5") as file:
        assert file["meter_ids"].asstr()[()].tolist() == [f"h{at}" for at in range(6)]
        assert file["curve/samples/generation"].shape == (200, 2)
        assert file["curve/samples/meter_offline"].shape == (200, 6)


def test_lists_and_profiles_count_from_the_cases_start():
    changes = {"time.start": "2025-06-01T09:00+02:00", "market.price_per_mwh": [0, 60, 80]}
    changes |= {"profiles": {"sun": [0, 0.5, 0.5]}, "generators.pv.profile": "sun"}
    model = vppgen.compile_case(vppgen.load_case(solar_plant(), changes))
    sample = {"generation": [-1, 0.2, -0.5], "profiles": {"sun": [None, 0.3, 0.9]}}
    assert vppgen.solve(model, sample).capacity_kw == pytest.approx(36)
    assert vppgen.solve(
        model, {"price": [9, 10, -30]}, quantity_kw=5
    ).price_per_kw == pytest.approx(0.12)
    assert (model.problem(sample).matrix != model.problem().matrix).nnz == 0


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ({"load": [0.1]}, "load: the list has 1 values, but the product ends 2 steps"),
        ({"load": [0.1, None]}, "load: the list has no value at 2025-06-01T11:00"),
        ({"load": "sun"}, "load: must be a number or a list of numbers"),
        ({"profiles": {"sun": [0.1]}}, "profiles.sun: the list has 1 values"),
        ({"profiles": {"sunn": [1, 1]}}, "no such profile; did you mean 'sun'"),
        ({"profiles": {"fee": [1, 1]}}, "nor above 0 where its forecast is 0"),
        ({"offline_meters": ["roof"]}, "needs uncertainty.offline"),
    ],
)
def test_faulty_samples(sample, words):
    case = solar_plant(profiles={"sun": [1, 1], "fee": [0, 9]})
    case["market"]["tariff_per_mwh"] = "fee"
    with pytest.raises(vppgen.InputError) as caught:
        vppgen.solve(case, sample)
    assert words in str(caught.value)


def test_an_unknown_meter_gives_exit_2(tmp_path):
    case = write_json(tmp_path / "case.json", solar_plant(uncertainty={"offline": fixed(0.1)}))
    sample = write_json(tmp_path / "sample.json", {"offline_meters": ["rof"]})
    refused = command("solve", case, "--sample", sample, cwd=tmp_path)
    assert refused.returncode == 2
    assert "no meter 'rof'; did you mean 'roof'" in refused.stderr
