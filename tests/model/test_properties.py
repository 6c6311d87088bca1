"""Seeded properties of the compiler and the fast path, over random small cases."""

import copy
import json
import os
from functools import cache, partial

import numpy as np
import pytest

import vppgen
from tests.random_cases import random_case
from tests.reference_model import reference_optimum
from tests.support import assert_satisfies, optimum, read_model
from vppgen.solvers import fast_path
from vppgen.uncertainty.space import SampleSpace

SEEDS = range(int(os.environ.get("VPPGEN_TEST_SEEDS", 42)))


@pytest.fixture(params=["highs", "blocks"])
def engine(request, monkeypatch):
    least_work = 0 if request.param == "blocks" else np.inf
    monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", least_work)
    return request.param


def same(found, expected):
    return found == (None if expected is None else pytest.approx(expected, abs=3e-6))


def with_sample_built_in(case, sample):
    """Absent cars stay, as leaving them out would change the matrix."""
    case = copy.deepcopy(case)
    profiles = case["profiles"] = case["profiles"] | sample.get("profiles", {})

    def values(series):
        return np.array(profiles[series] if isinstance(series, str) else series)

    for load in case["loads"]:
        load["profile"] = (
            values(load["profile"]) * np.maximum(0, 1 + values(sample["load"]))
        ).tolist()
    for generator in case["generators"]:
        generator["profile"] = (
            values(generator["profile"]) * (1 + values(sample["generation"]))
        ).tolist()
    profiles["air"] = (values("air") + sample["temperature"]).tolist()
    market = case["market"]
    market["price_per_mwh"] = (values(market["price_per_mwh"]) + sample["price"]).tolist()
    return case


@pytest.mark.parametrize("seed", SEEDS)
def test_patching_equals_compiling_afresh(seed):
    case, sample = random_case(seed)
    offline = {"offline_meters": sample.get("offline_meters", [])}
    absences = {"absent_ev_sessions": sample["absent_ev_sessions"]} | offline
    model, afresh = map(vppgen.compile_case, (case, with_sample_built_in(case, sample)))
    assert model.fingerprint == afresh.fingerprint
    for quantity_kw in (None, 1.5):
        patched = model.problem(sample, quantity_kw=quantity_kw)
        compiled = afresh.problem(absences, quantity_kw=quantity_kw)
        for vector in ("rhs", "lower", "upper", "objective"):
            expected = getattr(compiled, vector)
            np.testing.assert_allclose(getattr(patched, vector), expected, rtol=1e-12, atol=1e-12)

    without_cars = with_sample_built_in(case, sample)
    for session in without_cars["ev_sessions"]:
        if session["id"] in sample["absent_ev_sessions"]:
            session |= {"arrival": "2024-01-01T00:00Z", "departure": "2024-01-01T01:00Z"}
    patched, compiled = (
        vppgen.solve(model, sample, relax=True),
        vppgen.solve(without_cars, offline, relax=True),
    )
    assert same(patched.capacity_kw, compiled.capacity_kw)


@pytest.mark.parametrize("relax", [False, True], ids=["integer", "relaxed"])
@pytest.mark.parametrize("seed", SEEDS)
def test_fast_path_agrees_with_exported_and_reference_models(seed, relax, tmp_path, monkeypatch):
    if seed % 3:
        monkeypatch.setattr(fast_path, "_LEAST_WORK_FOR_BLOCKS", 0)
    raw, sample = random_case(seed)
    raw["product"]["sustain_minutes"] = [None, None, None, 10, 90][seed % 5]
    model = vppgen.compile_case(raw)
    capacity = vppgen.solve(model, sample, gap=0, relax=relax)
    quantity_kw = (capacity.capacity_kw or 0) * [0, 0.4, 0.9, 1.3][seed // 2 % 4]
    cost = vppgen.solve(model, sample, quantity_kw=quantity_kw, gap=0, relax=relax)

    kind = ["mps", "lp"][seed // 2 % 2]
    model.write(tmp_path, format=kind, sample=sample, quantity_kw=quantity_kw, relax=relax)
    exported = optimum(read_model(tmp_path / f"capacity.{kind}"))
    assert same(capacity.capacity_kw, None if exported is None else -exported)
    assert same(cost.cost, optimum(read_model(tmp_path / f"cost.{kind}")))
    assert same(capacity.capacity_kw, reference_optimum(model.case, sample, None, relax))
    assert same(cost.cost, reference_optimum(model.case, sample, quantity_kw, relax))

    for solution, value in ((capacity, -(capacity.capacity_kw or 0)), (cost, cost.cost)):
        if solution.status == "optimal":
            problem = model.problem(sample, quantity_kw=solution.quantity_kw, relax=relax)
            assert_satisfies(problem, solution.values.to_numpy())
            assert problem.objective @ solution.values.to_numpy() == pytest.approx(value, abs=1e-7)


def drawn_sample(case, samples, at):
    return SampleSpace(case).record(samples, at).model_dump()


@cache
def feasible_case(seed):
    while vppgen.solve(case := vppgen.load_case(random_case(seed)[0])).status == "infeasible":
        seed += 100_000
    return case


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_warm_capacities_are_within_the_gap_of_cold_ones(seed, engine):
    case = feasible_case(seed)
    result = vppgen.estimate_capacity(case, method="monte-carlo", samples=40, workers=1)
    assert result.gap <= 0.01
    assert engine == "highs" or result.cold_resolves == 0
    for at, row in list(result.samples.iterrows())[::3]:
        best_kw = reference_optimum(case, drawn_sample(case, result._solved.samples, at))
        assert (best_kw is None) == (row.status == "infeasible")
        assert row.capacity_kw - 3e-6 <= (best_kw or 0) <= row.bound_kw + 3e-6
        if row.status == "bound_only":
            assert row.capacity_kw > result.capacity_kw
        else:
            assert row.capacity_kw >= 0.99 * row.bound_kw - 3e-6


@cache
def reference_cost(seed, sample_json, quantity_kw):
    """Both engines ask for the same ones."""
    case, sample = feasible_case(seed), json.loads(sample_json)
    value = reference_optimum(case, sample, quantity_kw, relax=True)
    return np.inf if value is None else value


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_warm_prices_are_slopes_of_cold_costs(seed, engine):
    """HiGHS issue 3294: a hot start after bound patches gave a wrong objective."""
    case = feasible_case(seed)
    end_kw = vppgen.solve(case).capacity_kw + 0.5
    supply = vppgen.supply_curve(case, max_quantity_kw=end_kw, steps=3, samples=4, workers=1)
    assert engine == "highs" or supply.cold_resolves == 0
    for at in range(4):
        sample = json.dumps(drawn_sample(case, supply._samples, at))
        cost = partial(reference_cost, seed, sample)
        for column, quantity_kw in enumerate(supply.quantities_kw):
            assert same(supply.costs[at, column], cost(quantity_kw))
            priced_kw, price = quantity_kw or 0.001, supply.prices_per_kw[at, column]
            if np.isinf(here := cost(priced_kw)):
                assert np.isinf(price)
                continue
            for other_kw in (max(priced_kw - 0.1, 0), priced_kw + 0.1):
                assert cost(other_kw) >= here + price * (other_kw - priced_kw) - 1e-6
