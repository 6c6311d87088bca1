"""The offer from past days, alone and after their errors are moved onto a new forecast."""

import numpy as np
import pytest
from scipy.stats import binom

from vppgen.estimators.conformal import promise
from vppgen.uncertainty.past_profiles import replayed


def offer(values, alpha):
    values = np.reshape(values, (len(values), -1))
    return promise(values, np.arange(len(values) + 1.0, 1, -1), alpha)


def test_the_offer_is_the_conformal_rank():
    found = offer(np.arange(1.0, 40), 0.1)
    assert (found.offer, found.aimed_alpha, found.is_extrapolated) == (4, 0.1, False)


def test_a_run_of_failures_lowers_the_aim():
    falling = offer(np.arange(39.0, 0, -1), 0.1)
    assert falling.aimed_alpha < 0.025
    assert falling.offer < 1


@pytest.mark.parametrize(("days", "draws", "alpha"), [(39, 1, 0.1), (39, 8, 0.1), (60, 1, 0.001)])
def test_the_chance_to_fail_on_uniform_values(days, draws, alpha):
    """Their logarithm has an exponential tail, and an offer is its own chance to fail."""
    rng = np.random.default_rng(0)
    offers = [offer(np.repeat(rng.random((days, 1)), draws, 1), alpha).offer for _ in range(1500)]
    assert 0.6 * alpha < np.mean(offers) < 1.1 * alpha


def test_a_day_with_nothing_leaves_no_tail():
    assert offer([5.0, 0.0, *np.linspace(4, 6, 50)], 0.001).offer == 0
    assert offer([5.0] * 50, 0.001)[::3] == (5, True)


LAWS = {
    "steady": lambda at, forecast: (0.0, 0.2),
    "larger on dull days": lambda at, forecast: (0.0, 0.04 / forecast),
    "a bias that grows": lambda at, forecast: (-0.5 * at, 0.1),
    "a spread that grows": lambda at, forecast: (0.0, 0.05 + 0.3 * at),
    "seasons": lambda at, forecast: (0.1 * np.sin(12 * at), 0.15 + 0.08 * np.cos(12 * at)),
    "a sudden change": lambda at, forecast: (-0.3 * (at > 0.5), 0.1 + 0.1 * (at > 0.5)),
}


@pytest.mark.parametrize("seeds", [1, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize("law", LAWS)
def test_walking_forward_gives_the_promised_share(law, seeds):
    days, failures, first = 700, {0.1: [], 0.01: []}, 60
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        forecast = rng.uniform(0.1, 0.7, (days, 1))
        bias, spread = LAWS[law](np.linspace(0, 1, days)[:, None], forecast)
        actual = forecast * np.exp(bias + spread * rng.standard_normal((days, 1)))
        for today in range(first, days):
            known = np.arange(max(today - 366, 0), today - 1)
            paths = replayed(forecast[known], actual[known], forecast[today], today - known, True)
            for alpha, failed in failures.items():
                failed.append(promise(paths, today - known, alpha).offer > actual[today, 0])
    for alpha, failed in failures.items():
        assert sum(failed) <= binom.ppf(0.975, len(failed), alpha)
    assert np.mean(failures[0.1]) > 0.06


def test_differences_keep_their_shape_and_dark_days_say_nothing():
    shapes, ages = np.tile([[1.0, -1.0], [-1.0, 1.0]], (10, 1)), np.arange(21, 1, -1)
    paths = replayed(np.zeros((20, 2)), shapes, np.array([5.0, 7.0]), ages, False)
    np.testing.assert_allclose(paths, shapes + np.array([5, 7]))
    forecast = np.tile([[0.5, 0.5], [0.0, 0.0]], (10, 1))
    paths = replayed(forecast, 0.8 * forecast, np.array([0.5, 0.0]), ages, True)
    np.testing.assert_allclose(paths[::2], [[0.4, 0]] * 10)
    assert np.isnan(paths[1::2]).all()
