import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from tests.known_quantiles import SMOOTH, TIED, grudging, linear
from vppgen.estimators.quantiles import (
    Normals,
    default_count,
    monte_carlo_quantile,
    wilks_bound,
    wilks_count,
)
from vppgen.estimators.subset import subset_quantile

METHODS = ["adaptive", "metropolis", "monte-carlo"]
SLOW = pytest.mark.slow


def estimate(g, size, method="adaptive", alpha=0.001, seed=0, count=None, **options):
    problem = grudging(g), Normals([seed], size), alpha, alpha
    if method == "monte-carlo":
        return monte_carlo_quantile(*problem, count or default_count(alpha))
    return subset_quantile(*problem, count or 1000, method, **options)


def check_calibration(estimates, truth):
    values = np.array([found.value for found in estimates])
    assert abs(values.mean() - truth) < 0.35 * values.std()
    stated = np.sqrt(np.mean([found.standard_error**2 for found in estimates]))
    assert stated == pytest.approx(values.std(), rel=0.25)
    assert np.mean([found.lower_bound <= truth for found in estimates]) >= 0.95


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        pytest.param(problem, method, marks=[] if problem == "linear-5" else SLOW)
        for problem in SMOOTH
        for method in METHODS
    ],
)
def test_known_quantile_error_and_coverage(problem, method):
    g, size, truth = SMOOTH[problem]
    check_calibration([estimate(g, size, method, seed=seed) for seed in range(400)], truth)


@pytest.mark.parametrize(
    "alpha", [0.7, 0.3, 0.1, 0.03, 0.01, 0.004, 1e-4, pytest.param(1e-6, marks=SLOW)]
)
def test_any_reliability(alpha):
    estimates = [estimate(linear, 5, alpha=alpha, seed=seed) for seed in range(400)]
    check_calibration(estimates, 3 + ndtri(alpha))
    assert np.mean([found.lower_bound for found in estimates]) > 3 + ndtri(alpha) - 0.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", TIED)
def test_quantile_on_a_tie(problem, method):
    g, size, truth = TIED[problem]
    estimates = [estimate(g, size, method, seed=seed) for seed in range(100)]
    assert np.mean([found.value == truth for found in estimates]) >= 0.7
    assert np.mean([found.lower_bound <= truth for found in estimates]) >= 0.95
    assert np.mean([found.standard_error is None for found in estimates]) >= 0.7


@pytest.mark.parametrize("method", METHODS)
def test_constant_with_solver_noise(method):
    found = estimate(lambda u: 7 + 1e-8 * u[:, 0], 2, method)
    assert found.value == pytest.approx(7, abs=1e-6)
    assert found.lower_bound == pytest.approx(7, abs=1e-6)
    assert found.standard_error is None


@pytest.mark.parametrize("sampler", METHODS[:2])
def test_plateau_at_a_deeper_level(sampler):
    found = estimate(lambda u: np.maximum(linear(u), 1.2), 5, sampler, alpha=1e-4)
    assert (found.value, found.lower_bound, found.standard_error) == (1.2, 1.2, None)


def test_tail_below_a_deep_plateau_is_found():
    def g(u):
        return np.where(linear(u) < -0.5, linear(u), np.maximum(linear(u), 1.2))

    values = [estimate(g, 5, alpha=1e-5, seed=seed).value for seed in range(30)]
    assert np.median(values) == pytest.approx(3 + ndtri(1e-5), abs=0.1)


def test_plateau_too_rare_to_prove_gives_no_bound():
    found = estimate(lambda u: np.ones(len(u)), 2, alpha=1e-9)
    assert (found.value, found.lower_bound) == (1, None)


def test_known_floor_ends_at_once():
    found = estimate(lambda u: np.maximum(u[:, 0], 0), 2, floor=0.0)
    assert (found.value, found.lower_bound, len(found.levels[0].values)) == (0, 0, 1000)


@pytest.mark.parametrize("count", [10, 11, 37, 100])
@pytest.mark.parametrize("sampler", METHODS[:2])
def test_few_samples(count, sampler):
    for seed in range(30):
        found = estimate(linear, 3, sampler, seed=seed, count=count)
        assert found.lower_bound is None or found.lower_bound <= found.value
        assert found.standard_error is None or found.standard_error > 0


def test_levels_point_to_their_evaluations():
    seen = []

    def g(points, _):
        seen.extend(linear(points))
        return linear(points)

    found = subset_quantile(g, Normals([1], 4), 0.001, 0.001, 1000)
    assert len(found.levels) == 3
    assert 2780 <= len(seen) <= 2800
    for level, above in zip(found.levels, [None, *found.levels], strict=False):
        assert np.array_equal(np.array(seen)[level.evaluations], level.values)
        assert above is None or level.values.max() <= above.threshold + 1e-6


def test_values_above_the_limit_do_not_matter():
    exact = subset_quantile(lambda u, _: linear(u), Normals([0], 5), 0.001, 0.001, 1000)
    found = estimate(linear, 5)
    assert (found.value, found.lower_bound) == (exact.value, exact.lower_bound)


def test_wilks():
    assert [wilks_count(alpha) for alpha in (0.1, 0.01, 0.001)] == [29, 299, 2995]
    assert default_count(1 - 0.999) == 9000
    assert wilks_bound(np.arange(1.0, 9001), 0.001) == 4
    assert wilks_bound(np.arange(1.0, 2996), 0.001) == 1
    assert wilks_bound(np.arange(1.0, 2995), 0.001) is None


def test_latin_hypercube_fills_every_slice():
    points = Normals([0], 2, ["named"]).latin_hypercube(200)
    assert (np.sort(np.floor(ndtr(points) * 200), axis=0) == np.arange(200)[:, None]).all()
    assert abs(np.corrcoef(points.T)[0, 1]) < 0.2
