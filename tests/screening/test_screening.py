"""The default estimator: few solves, the answer of solving every draw, and when it gives up."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import binom

import vppgen
from benchmarks.make_pool import make
from tests import pasts
from tests.days import AFRR, FCR, selling
from tests.known_plants import MORE_PLANTS, pool_of_shifts, roofs
from tests.support import CASES, LV97, STREET, behind_a_cable, car, solar_plant
from vppgen.compiled import plant_of
from vppgen.model.block import Boundaries, Plan, block_of
from vppgen.screening import searches
from vppgen.screening.responses import Responses, Units
from vppgen.screening.settings import CHECK_OF_CHAINS, SCREENING
from vppgen.screening.surrogate import Ranking, Surrogate
from vppgen.solvers.fast_path import FastPath


def test_the_default_and_what_a_sampler_implies():
    def estimated(**chosen):
        return vppgen.estimate_capacity(solar_plant(), samples=100, workers=1, **chosen)

    screened, chains = estimated(), estimated(sampler="adaptive")
    assert (screened.estimator, chains.estimator) == ("screening", "subset")
    assert chains.summary() == estimated(method="subset").summary()
    assert screened.summary().keys() == chains.summary().keys()
    assert screened.evaluations < chains.evaluations / 5
    assert screened.cov < chains.cov


@pytest.mark.parametrize("method", ["monte-carlo", "screening", "subset"])
def test_a_sampler_that_has_no_effect_is_named(method):
    case = vppgen.load_case(solar_plant(), {"product.reliability": 0.99})
    plain, found = (
        vppgen.estimate_capacity(case, method=method, sampler=sampler, samples=300, workers=1)
        for sampler in (None, "metropolis")
    )
    assert plain.warnings == ()
    if method == "subset":
        assert (found.offer_kw != plain.offer_kw, found.warnings) == (True, ())
    else:
        assert found.offer_kw == plain.offer_kw
        assert found.warnings[0].startswith("--sampler metropolis had no effect")


def test_a_day_names_the_options_that_learnt_errors_leave_unused():
    case = pasts.roofs(*pasts.weather(14), hours=4)
    case["product"]["block_hours"] = 2
    plain, found = (
        vppgen.day(case, workers=1, **chosen)
        for chosen in ({}, {"method": "subset", "sampler": "adaptive"})
    )
    assert found.offers == plain.offers
    added = [note.partition(" had no effect")[0] for note in found.warnings[len(plain.warnings) :]]
    assert added == ["--method subset", "--sampler adaptive"]


def test_responses_give_a_cut_where_errors_act_side_by_side():
    case = make(5, step=60, sites=True)
    case |= {"meters": [], "heat_pumps": []}
    plant = plant_of(case)
    responses, samples = Responses(plant, SCREENING), plant.space.latin_hypercube(30, 0)
    responses.add_outages()
    slope = np.zeros(len(responses.base))
    linear = [
        family for family in plant.program.parameter_families if family.name.endswith("online")
    ]
    for family in linear:
        slope[family.numbers[family.present]] = 1.0
    moved = (plant.parameters(samples) - responses.base) @ slope
    assert moved.any()
    assert responses.features(samples) @ responses.terms(slope, True) == pytest.approx(moved)


@pytest.mark.parametrize(
    "case", [STREET, make(30, step=60, direction="down", sites=True)], ids=["street", "pool"]
)
def test_the_surrogate_follows_the_relaxation(case):
    plant = plant_of(case)
    cuts = Surrogate(plant, FastPath(plant.program, "capacity"), SCREENING)
    cuts.learn(plant.space.latin_hypercube(8, 1))
    samples = plant.space.latin_hypercube(20, 2)
    drawn = plant.parameters(samples)
    session, true_kw = FastPath(plant.program, "capacity").session(drawn[0]), []
    for parameters in drawn:
        session.load(parameters)
        true_kw.append(-session.solve_relaxed().value)
    assert np.std(Ranking(cuts, [samples])() - true_kw) < 0.2 * np.std(true_kw)


def test_a_cut_knows_each_cars_part_on_a_grid():
    """A car that only its energy limits has no dual on its power, so a plain cut misses it."""
    plant = plant_of(vppgen.load_case(LV97, {"product.duration_hours": 12}))
    path, samples = FastPath(plant.program, "capacity"), plant.space.latin_hypercube(30, 2)
    path.use_blocks(drawn := plant.parameters(samples))
    cuts, session, true_kw = Surrogate(plant, path, SCREENING), path.session(drawn[0]), []
    cuts.learn(plant.space.latin_hypercube(20, 1))
    for parameters in drawn:
        session.load(parameters)
        true_kw.append(-session.solve_relaxed().value)
    errors = Ranking(cuts, [samples])() / true_kw - 1
    assert errors.min() > -0.002
    assert np.median(errors) < 0.002


def test_a_pool_with_offline_meters_against_the_binomial():
    """Each of 200 roofs gives 5 kW unless it is offline."""
    roofs = [{"id": f"{at}", "bus": f"{at}", "p_nom_kw": 10, "profile": 0.5} for at in range(200)]
    offline = {"offline": {"distribution": "normal", "mean": 0.1, "std": 0}}
    case = solar_plant(generators=roofs, uncertainty=offline)
    case["product"]["reliability"] = 0.99
    found = vppgen.estimate_capacity(case, workers=1)
    truth_kw = 5 * binom.ppf(0.01, 200, 0.9)
    assert truth_kw - 5 <= found.offer_kw <= truth_kw
    assert (found.estimator, found.evaluations) == ("screening", 12)


def test_cars_that_stand_in_for_each_other():
    """Any one of three fills the line, so that no car's absence shows in the duals."""
    no_show = {"ev_no_show": {"distribution": "normal", "mean": 0.15, "std": 0}}
    cars = [car(name, 11) for name in "abc"]
    case = solar_plant(generators=[], ev_sessions=cars, uncertainty=no_show)
    case["product"]["direction"] = "down"
    case["network"] = {"import_limit_kw": 10}
    for reliability, truth_kw in ((0.99, 10), (0.999, 0)):
        case["product"]["reliability"] = reliability
        assert vppgen.estimate_capacity(case, samples=100, workers=1).offer_kw == truth_kw


def test_a_plateau_takes_few_solves():
    case = vppgen.load_case(CASES / "homes40.json", {"product.start": "2025-05-14T08:00"})
    found = vppgen.estimate_capacity(case, samples=100, workers=1)
    assert (found.estimator, found.warnings) == ("screening", ())
    assert found.evaluations < 50
    assert found.gap <= 0.01


@pytest.mark.parametrize("plant", ["16 steps of a pool", "96 steps", "steps and offline meters"])
def test_every_step_can_be_the_worst(plant):
    case, truth_kw = MORE_PLANTS[plant]
    found = vppgen.estimate_capacity(case, samples=300, seed=1, workers=1)
    assert found.estimator == "screening"
    assert 0.97 * truth_kw < found.offer_kw < truth_kw


def test_a_large_pool_whose_members_peak_at_different_times():
    """Every second roof alone has another worst step than the pool, so no part can stand in."""
    east = [0.75, 0.75, 0.625, 0.375, 0.25, 0.25]
    mixed = [roof | {"profile": east[:: (-1) ** at]} for at, roof in enumerate(roofs(640))]
    error = {"distribution": "normal", "std": 0.1, "correlation_hours": 0}
    case = solar_plant(generators=mixed, uncertainty={"generation": error}, market=None)
    case["product"] |= {"duration_hours": 6, "reliability": 0.99}
    truth_kw = 50 * (1 + 0.1 * ndtri(1 - 0.99 ** (1 / 6)))
    found = vppgen.estimate_capacity(case, samples=300, seed=1, workers=1)
    assert (found.estimator, found.evaluations) == ("screening", 12)
    assert 0.97 * truth_kw < found.offer_kw < truth_kw


def test_a_large_member_that_the_duals_do_not_show():
    """It carries the second hour, which has room to spare while it is online."""
    large = {"id": "large", "bus": "large", "p_nom_kw": 100, "profile": [0, 1]}
    offline = {"offline": {"distribution": "normal", "mean": 0.003, "std": 0}}
    case = solar_plant(generators=[*roofs(40, [0.5, 0.1]), large], uncertainty=offline)
    assert 9 < vppgen.estimate_capacity(case, samples=100, workers=1).offer_kw <= 10


def test_large_members_that_stand_in_for_each_other():
    case, truth_kw = MORE_PLANTS["four large units"]
    found = vppgen.estimate_capacity(case, workers=1)
    assert (found.estimator, found.warnings) == ("screening", ())
    assert truth_kw - 0.5 <= found.offer_kw <= truth_kw


@pytest.mark.parametrize("plant", ["vans under a grid limit", "no van among many cars"])
def test_vans_that_make_room_under_a_limit(plant):
    case, truth_kw = MORE_PLANTS[plant]
    assert vppgen.estimate_capacity(case, samples=100, workers=1).offer_kw == truth_kw


def test_false_alarms_hide_no_small_loss():
    """So many samples bring in the block simplex, whose schedules raise those alarms."""
    case, truth_kw = MORE_PLANTS["spare vans first"]
    found = vppgen.estimate_capacity(case, samples=2500, workers=1)
    assert (found.offer_kw, found.statistics.method) == (truth_kw, "block simplex")


def test_many_steps_that_each_hang_on_a_few_members():
    found = vppgen.estimate_capacity(pool_of_shifts(12)[0], samples=100, workers=1)
    assert (found.estimator, found.warnings) == ("screening", ())
    assert 7 < found.offer_kw <= binom.ppf(0.001 / 0.15**3, 30, 0.85) / 3 + 1e-6


def test_a_search_for_outages_that_does_not_end_is_named(monkeypatch):
    for name, settings in ("SCREENING", SCREENING), ("CHECK_OF_CHAINS", CHECK_OF_CHAINS):
        monkeypatch.setattr(f"vppgen.studies.capacity.{name}", replace(settings, solves_by_step=2))
    found = vppgen.estimate_capacity(pool_of_shifts(4)[0], samples=100, workers=1)
    assert "handed over" in found.warnings[0]
    assert "did not come to an end" in found.warnings[-1]


def test_a_pool_has_drivers():
    study = vppgen.run(solar_plant(generators=roofs(30)), samples=10, steps=1, workers=1)
    assert [row["error"] for row in study.explanation["drivers"]] == ["generation"]


def test_warm_highs_passes_its_checks_on_lv97():
    found = vppgen.estimate_capacity(LV97, samples=100, solver="highs-only", workers=1)
    assert (found.cold_resolves, found.warnings) == (0, ())


@pytest.mark.parametrize("method", ["screening", "subset"])
def test_cold_solves_for_cuts_are_counted_and_warned_of(method, monkeypatch):
    def never_proven(*_):
        checks.append(1)
        return False

    checks, explore = [], searches.explore

    def doubted(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr("vppgen.solvers.highs.proves_optimum", never_proven)
            explore(*arguments)

    monkeypatch.setattr(searches, "explore", doubted)
    chosen = {"method": method, "samples": 100, "solver": "highs-only", "workers": 1}
    found = vppgen.estimate_capacity(solar_plant(), **chosen)
    assert found.cold_resolves == len(checks) > 0
    assert found.warnings[-1].startswith(f"{len(checks)} warm answers failed their check")


@pytest.mark.parametrize(("rating_kva", "acts"), [(100, True), (130, True), (400, False)])
def test_a_load_error_acts_only_where_it_can_bring_a_cable_to_its_rating(rating_kva, acts):
    """Eight deviations out, the load draws 180 kW. At 100 kVA the forecast is at the limit."""
    errors = {kind: {"distribution": "normal", "std": 0.1} for kind in ("generation", "load")}
    loads = [{"id": "works", "bus": "roof", "p_kw": 100}]
    plant = plant_of(behind_a_cable(rating_kva, loads=loads, uncertainty=errors))
    assert ("load" in plant.errors_that_act, plant.reaches_shared_limits) == (acts, acts)


def test_a_limit_that_cannot_bind_leaves_a_pool_its_short_way():
    pool = make(40, step=60, direction="down", sites=True, reliability=0.99)
    pool["ev_sessions"] = []
    free, far, near = (
        vppgen.estimate_capacity(pool | network, samples=100, workers=1)
        for network in ({}, *({"network": {"import_limit_kw": kw}} for kw in (1e5, 100)))
    )
    assert far.offer_kw == pytest.approx(free.offer_kw)
    assert near.evaluations > far.evaluations == free.evaluations


def test_what_swings_where_nothing_is_sold_sends_no_search_for_outages():
    """With FCR and downward aFRR, the state for upward aFRR has to hold nothing."""
    case = selling(
        [FCR, AFRR],
        4,
        batteries=[
            {"id": "a", "bus": "a"} | {"capacity_kwh": 9, "p_charge_kw": 3, "p_discharge_kw": 3}
        ],
    )
    day = plant_of(
        case | {"uncertainty": {"offline": {"distribution": "uniform", "low": 0, "high": 0.1}}}
    )
    boundaries = Boundaries.of(day)
    shares = np.array([lot.direction != "up" for lot in day.lots]) / 2
    plan = Plan(np.zeros((len(boundaries.stores.labels), 0)), shares, has_bands=True)
    block = block_of(day, boundaries, plan, 0)
    x = np.random.default_rng(0).uniform(0, 1, block.program.matrix.shape[1])
    swings, _ = Units(block, []).swing_shares(x)
    by_state = dict(zip(day.period.states[1:], swings.reshape(-1, 4).tolist(), strict=True))
    assert by_state.pop("up_1") == [0] * 4
    assert by_state == {state: [1] * 4 for state in ("up", "down_1", "down")}
