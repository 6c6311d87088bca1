"""The offer is a 95% bound on plants whose true capacity is known, and says what it rests on."""

import json

import numpy as np
import pytest
from scipy.special import bdtrc, ndtri

import vppgen
from tests.known_plants import MORE_PLANTS, PLANTS, TENTH, overload, pump, with_history
from tests.support import ROOT, STREET, behind_a_cable, car, command, solar_plant, write_json
from vppgen.compiled import plant_of
from vppgen.solvers.fast_path import FastPath

NO_SHOW = {"ev_no_show": {"distribution": "uniform", "low": 0, "high": 0.2}}
ROOFS_AT_99 = vppgen.load_case(solar_plant(), {"product.reliability": 0.99})


def assert_covers(offers_kw, truth_kw):
    """Refuses a number of excesses that a 95% bound gives in under 5% of tries."""
    excesses = sum(offer_kw > truth_kw for offer_kw in offers_kw)
    assert not excesses or bdtrc(excesses - 1, len(offers_kw), 0.05) > 0.05


@pytest.mark.parametrize(
    ("method", "seeds", "samples"),
    [
        ("screening", 3, 200),
        ("subset", 1, 200),
        pytest.param("screening", 80, 1000, marks=pytest.mark.slow),
        pytest.param("subset", 80, 1000, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("plant", PLANTS)
def test_cliffs_and_two_ways_to_fail(plant, method, seeds, samples):
    case, truth_kw = PLANTS[plant]
    model, has_median = vppgen.compile_case(case), plant in ("rare overload", "rare absence")
    runs = [
        vppgen.estimate_capacity(model, method=method, samples=samples, seed=at, workers=1)
        for at in range(max(seeds, 3) if has_median else seeds)
    ]
    assert_covers([run.offer_kw for run in runs], truth_kw)
    assert not any(run.warnings for run in runs)
    if has_median:
        assert np.median([run.offer_kw for run in runs]) > 0.85 * truth_kw


def test_the_check_ends_where_the_chains_have_found_the_cliff():
    """Their last samples put the quantile at 0 before any search. A check left in doubt would not
    confirm that, and the answer would stay the chains'."""
    case, _ = PLANTS["no van"]
    found = vppgen.estimate_capacity(case, method="subset", samples=200, seed=5, workers=1)
    assert (found.offer_kw, found.estimator) == (0, "screening")


@pytest.mark.parametrize(
    ("case", "truth_kw", "samples"),
    [
        (ROOFS_AT_99, 50 + 5 * ndtri(0.01), None),
        (*PLANTS["overload and clouds"], 300),
        (*PLANTS["no small van in clouds"], 100),
    ],
    ids=["roofs", "a cliff", "a pool"],
)
def test_the_default_offer_is_seldom_too_high(case, truth_kw, samples):
    """Seven excesses in 60 seeds fail it. An offer that is too high one time in five gives so many
    with probability 0.97, for each plant; one time in 40, as screening aims at, with 0.0007."""
    model = vppgen.compile_case(case)
    runs = [
        vppgen.estimate_capacity(model, samples=samples, seed=seed, workers=1) for seed in range(60)
    ]
    assert {run.estimator for run in runs} == {"screening"}
    assert_covers([run.offer_kw for run in runs], truth_kw)
    assert np.median([run.offer_kw for run in runs]) > 0.85 * truth_kw


@pytest.mark.parametrize("seed", range(3))
def test_an_absence_that_costs_next_to_nothing_still_sets_the_offer(seed):
    case, _ = MORE_PLANTS["next to nothing"]
    assert vppgen.estimate_capacity(case, seed=seed, workers=1).offer_kw == pytest.approx(999.4)


@pytest.mark.parametrize("method", ["screening", "subset"])
def test_a_screened_answer_is_explained_and_stored(method, tmp_path):
    study = vppgen.run(overload(0.002)[0], method=method, samples=100, steps=1, workers=1)
    assert (study.capacity.estimator, study.capacity.offer_kw) == ("screening", 0)
    assert "hall carries" in study.explanation["infeasible_because"][0]
    study.write(tmp_path)
    assert vppgen.load_study(tmp_path).capacity.summary() == study.capacity.summary()


def test_a_reliability_past_screening_is_named():
    case = vppgen.load_case(solar_plant(), {"product.reliability": 1 - 1e-7})
    found = vppgen.estimate_capacity(case, samples=100, workers=1)
    assert found.estimator == "subset"
    assert found.warnings[0].startswith("screening handed over to subset simulation, as")
    assert "all at once" in found.warnings[-1]


@pytest.mark.parametrize("blocks", [False, True])
@pytest.mark.parametrize("case", [STREET, overload(0.1)[0]], ids=["street", "overload"])
def test_a_cut_touches_its_own_sample_and_bounds_all_others(case, blocks):
    plant = plant_of(case)
    drawn = plant.parameters(plant.space.latin_hypercube(30, seed=0))
    path = FastPath(plant.program, "capacity")
    if blocks:
        path.use_blocks(drawn)
    session, values, cuts = path.session(drawn[0]), [], []
    for parameters in drawn:
        session.load(parameters)
        answer = session.solve_relaxed()
        values.append(answer.value if answer else np.inf)
        cuts.append(session.cut(answer))
    values = np.array(values)
    assert np.isinf(values).sum() == (0 if case is STREET else 3)
    for at, cut in enumerate(cuts):
        bounds = cut.constant + drawn @ cut.slope
        if cut.is_feasibility:
            assert np.array_equal(bounds > 0, np.isinf(values))
        else:
            assert bounds[at] == pytest.approx(values[at], abs=1e-6)
            assert (bounds <= values + 1e-6).all()


def two_cars(*others, reliability=0.9):
    case = solar_plant(generators=[], uncertainty=NO_SHOW)
    case["product"] |= {"direction": "down", "reliability": reliability}
    return case | {"ev_sessions": [*others, car("one", 11), car("two", 11)]}


@pytest.mark.parametrize(("reliability", "truth_kw"), [(0.7, 22), (0.9, 11), (0.995, 0)])
def test_each_car_is_absent_on_its_own(reliability, truth_kw):
    """Both come with probability E[(1 − s)²] = 0.813, and neither with E[s²] = 0.013."""
    found = vppgen.estimate_capacity(two_cars(reliability=reliability), workers=1)
    assert (found.capacity_kw, found.offer_kw) == (truth_kw, truth_kw)


def test_sessions_of_another_day_change_nothing():
    others = [car(f"other{at}", 11, day="2025-06-02") for at in range(9)]
    alone, among = (
        vppgen.run(two_cars(*more), samples=100, steps=2, workers=1) for more in ([], others)
    )
    assert alone.capacity.samples.equals(among.capacity.samples)
    assert alone.curve.equals(among.curve)


@pytest.mark.parametrize(
    "options", [{}, {"sampler": "metropolis"}, {"method": "monte-carlo"}], ids=str
)
def test_random_numbers_survive_more_sessions(options):
    """Cars with no power add coordinates and nothing else."""
    fleets = [[*(car(f"idle{at}", 0) for at in range(count)), car("one", 3)] for count in (0, 4)]
    case = solar_plant(uncertainty=NO_SHOW | {"generation": TENTH})
    table = vppgen.sweep(case, {"ev_sessions": fleets}, samples=100, workers=1, **options).table
    assert table.capacity_kw[0] == pytest.approx(table.capacity_kw[1], abs=1e-6)


@pytest.mark.parametrize(
    ("histories", "samples"), [(12, 300), pytest.param(80, 5000, marks=pytest.mark.slow)]
)
def test_a_historys_own_error_is_inside_the_confidence(histories, samples):
    offers_kw = []
    for seed in range(histories):
        case = with_history(3000, seed)
        offers_kw.append(
            vppgen.estimate_capacity(case, samples=samples, seed=seed, workers=1).offer_kw
        )
        # Of 3,000 values only the worst is under the quantile with 95% confidence.
        worst, second, *_ = 50 * (1 + np.sort(case["uncertainty"]["generation"]["values"]))
        assert 0.9 * worst < offers_kw[-1] < (worst + second) / 2
    assert_covers(offers_kw, 50 + 5 * ndtri(0.001))


def test_monte_carlo_draws_enough_for_a_history():
    case = vppgen.load_case(with_history(300, 0), {"product.reliability": 0.99})
    found = vppgen.estimate_capacity(case, method="monte-carlo", workers=1)
    assert found.evaluations == 9 * 301
    assert found.offer_kw == pytest.approx(50 * (1 + min(case.uncertainty.generation.values)))


def test_a_short_history_that_does_not_act_costs_no_offer():
    case = solar_plant()
    case["uncertainty"]["temperature"] = {"distribution": "empirical", "values": [-1, 1]}
    found = vppgen.estimate_capacity(case, samples=100, workers=1)
    assert (found.offer_kw > 30, found.warnings) == (True, ())


DIESEL, DARK = ({"id": "a", "bus": "roof", "p_nom_kw": 9, "profile": sun} for sun in (1, 0))
HALL = [{"id": "hall", "bus": "roof", "p_kw": 5}]
EVERY_ERROR = dict.fromkeys(("load", "generation", "temperature", "price"), TENTH) | NO_SHOW


@pytest.mark.parametrize(
    ("case", "acting"),
    [
        (
            solar_plant(generators=[DARK], loads=HALL, ev_sessions=[car("a", 3, day="2025-06-02")]),
            [],
        ),
        (solar_plant(generators=[DIESEL]), ["generation"]),
        (behind_a_cable(generators=[], loads=HALL), []),
        (behind_a_cable(6, generators=[], loads=HALL), ["load"]),
        (
            solar_plant(generators=[], heat_pumps=[pump("a")], ev_sessions=[car("a", 3)]),
            ["temperature", "ev_no_show"],
        ),
    ],
)
def test_errors_that_act(case, acting):
    assert list(plant_of(case | {"uncertainty": EVERY_ERROR}).errors_that_act) == acting


def test_an_offer_with_no_error_claims_no_reliability(tmp_path):
    write_json(tmp_path / "c.json", solar_plant(uncertainty={"price": TENTH}))
    ran = command("run", "c.json", "--samples", 10, "--steps", 1, cwd=tmp_path)
    tried = command(
        "verify", "c.json", "--quantity", 50, "--samples", 3000, "--workers", 1, cwd=tmp_path
    )
    assert "50.00 kW only if the forecast holds" in ran.stdout
    assert "says nothing of its reliability" in tried.stdout
    assert not any("99.9%" in done.stdout or "confirms" in done.stdout for done in (ran, tried))
    summary = json.loads((tmp_path / "c.out/summary.json").read_text())
    assert (summary["offer_kw"], summary["errors_that_act"]) == (50, [])
    for warning in (
        summary["warnings"][0],
        tried.stderr,
        vppgen.bid(tmp_path / "c.out").warnings[0],
    ):
        assert "holds only if the forecast does" in warning
    lead = (
        (tmp_path / "c.out/report.html")
        .read_text()
        .partition('class="lead">')[2]
        .partition("</p>")[0]
    )
    assert ("only if the forecast holds" in lead, "reliability" in lead) == (True, False)


def test_curve_keeps_the_samples_and_warnings_of_step_1():
    chosen = {"samples": 40, "workers": 1}
    case = with_history(100, 0)
    first, supply = (
        vppgen.estimate_capacity(case, **chosen),
        vppgen.supply_curve(case, steps=1, **chosen),
    )
    assert supply.quantities_kw[-1] == first.capacity_kw
    assert supply.warnings == first.warnings != ()


@pytest.mark.parametrize("option", [("--workers", 0), ("--seed", -1)])
@pytest.mark.parametrize("name", ["solve", "validate", "compile"])
def test_bad_workers_and_seeds_are_refused(name, option, tmp_path):
    result = command(name, ROOT / "examples/battery.json", *option, cwd=tmp_path)
    assert (result.returncode, f"{option[0][2:]} must be" in result.stderr) == (2, True)
