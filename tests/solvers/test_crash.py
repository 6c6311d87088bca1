"""Large pools, in which a sample of the blocks gives a crash basis."""

import numpy as np
import pytest

import vppgen
from benchmarks.make_pool import make
from tests.support import LV97, assert_satisfies, solar_plant
from vppgen.case.uncertainty import Sample
from vppgen.compiled import plant_of
from vppgen.solvers.blocks import crash, layout
from vppgen.solvers.blocks.tableau import USED
from vppgen.solvers.fast_path import FastPath

FEEDERS, HOMES = 8, layout.MANY_BLOCKS + 10


def homes(count=HOMES, step=60):
    return make(count, step=step, direction="down", sites=True, reliability=0.99)


def with_a_large_battery():
    case = homes()
    large = {"id": "large", "bus": "large", "capacity_kwh": 3000, "p_charge_kw": 900}
    case["batteries"].append(case["batteries"][0] | large | {"p_discharge_kw": 900})
    return case


def on_weak_feeders():
    case = homes()
    feeders = [f"f{at}" for at in range(FEEDERS)]
    cables = [("grid", own, (2 + at) * HOMES / FEEDERS) for at, own in enumerate(feeders)]
    cables += [(feeders[at % FEEDERS], f"h{at}", 50) for at in range(HOMES)]
    case["network"] = {
        "pcc_bus": "grid",
        "buses": [{"id": own, "nominal_kv": 0.4} for own in ["grid", *(to for _, to, _ in cables)]],
        "branches": [
            {"id": to, "from_bus": start, "to_bus": to, "r_ohm": 0, "x_ohm": 0, "rating_kva": kva}
            for start, to, kva in cables
        ],
    }
    return case


def far_apart(plant):
    """Parameters of the extreme days, one of which has all meters offline, and of two draws."""
    samples = [*plant.extreme_days(0.5), plant.space.latin_hypercube(2, seed=1)]
    return np.vstack([plant.parameters(own) for own in samples])


def in_blocks(plant, goal, samples, is_large=True):
    path = FastPath(plant.program, goal)
    path.use_blocks(samples)
    assert path.engine.layout.is_large == is_large
    return path.session(samples[0])


@pytest.mark.parametrize("goal", ["capacity", "cost"])
@pytest.mark.parametrize("case", [with_a_large_battery, on_weak_feeders])
def test_a_large_pool_agrees_with_highs_and_keeps_every_row(case, goal):
    plant = plant_of(case())
    samples, verdicts = far_apart(plant), set()
    own, other = in_blocks(plant, goal, samples), FastPath(plant.program, goal).session(samples[0])
    for parameters in samples:
        for quantity_kw in (500, 9999) if goal == "cost" else (0,):
            parameters[plant.program.quantity_parameters] = quantity_kw
            for session in (own, other):
                session.load(parameters)
            found, expected = own.solve_relaxed(), other.solve_relaxed()
            verdicts.add(expected is None)
            assert (found is None) == (expected is None)
            if found is not None:
                assert found.value == pytest.approx(expected.value, abs=1e-6)
                schedule = own.whole_solution(own.dive(found, np.inf), integer=True)
                assert_satisfies(plant.program.problem(goal, parameters), schedule)
    assert verdicts == {False, goal == "cost"}
    assert own.statistics.fallbacks == 0
    grid_rows = len(own._problem._state.rows.source) - len(own.path.engine.start.rows.source)
    assert bool(grid_rows) == (case is on_weak_feeders)


def test_the_crash_basis_saves_pivots_between_samples_that_are_far_apart(monkeypatch):
    plant = plant_of(homes(400, step=30))
    samples = far_apart(plant)

    def solved(is_large):
        session, values = in_blocks(plant, "capacity", samples, is_large), []
        for parameters in samples:
            session.load(parameters)
            values.append(session.solve_relaxed().value)
        return values, session.statistics.iterations

    values, pivots = solved(True)
    monkeypatch.setattr(layout, "MANY_BLOCKS", np.inf)
    plain_values, plain_pivots = solved(False)
    assert values == pytest.approx(plain_values, abs=1e-6)
    assert pivots < 0.7 * plain_pivots


def test_a_long_period_does_not_make_a_pool_large():
    """Each step of a roof, and of any reactive power, is a narrow block of its own."""
    start = vppgen.load_case(LV97).time.start
    case = vppgen.load_case(LV97, {"product.start": start, "product.duration_hours": 24})
    own = layout.Layout(plant_of(case).program, "capacity")
    assert own.blocks > 2 * layout.MANY_BLOCKS
    assert not own.is_large


def test_a_large_plant_is_in_every_sample_and_stands_for_itself():
    plant = plant_of(with_a_large_battery())
    session = in_blocks(plant, "capacity", plant.parameters(plant.space.latin_hypercube(1, 0)))
    tableau, own = session._problem._state.tableau, session.path.engine.layout
    upper = tableau.upper[: len(own.columns)]
    large = own.block_of_column[upper == 900][0]
    reserve = own.block_of_column[own.columns == plant.program.columns("reserve").item()][0]
    counts = []
    for weights in crash.sample_weights(tableau):
        assert weights[large] == weights[reserve] == 1
        assert (weights[own.blocks :] == 1).all()
        counts.append(np.count_nonzero(weights > 1))
    assert counts == pytest.approx([29, 58], rel=0.2)  # Twice the root of 210, and twice that.


@pytest.mark.parametrize("mishap", ["no room", "damage"])
def test_a_mishap_in_the_crash_costs_no_accuracy(mishap):
    plant = plant_of(homes())
    samples = plant.parameters(plant.space.latin_hypercube(2, seed=1))
    own, other = in_blocks(plant, "capacity", samples), FastPath(plant.program, "capacity")
    own.solve_relaxed()
    tableau = own._problem._state.tableau
    if mishap == "no room":
        tableau.counters[USED] = len(tableau.entry_value) - tableau.largest_block
    else:
        tableau.entry_value[:] *= 1.01
    own.load(samples[1])
    expected = other.session(samples[1]).solve_relaxed()
    assert own.solve_relaxed().value == pytest.approx(expected.value, abs=1e-6)
    assert own.statistics.fallbacks == 0


def test_a_sample_that_falls_short_leaves_the_basis_sound(monkeypatch):
    """Roofs alone have no rows, so a sample gives all that it has without one pivot."""
    monkeypatch.setattr(crash, "_OVERWEIGHT", 0.1)
    monkeypatch.setattr(layout, "MANY_BLOCKS", 0)
    case = solar_plant()
    case["generators"] = [case["generators"][0] | {"id": f"pv{at}"} for at in range(1400)]
    plant = plant_of(case)
    session = in_blocks(plant, "cost", plant.parameters_of(Sample())[None])
    session.set_quantity(30_001.0)
    assert session.solve_relaxed().price == pytest.approx(0.14)
    assert session.statistics.solves == {"block simplex": 1}


def test_diving_at_fixed_duals_gives_a_real_schedule_as_good_as_the_whole_pools(monkeypatch):
    plant = plant_of(make(HOMES, hours=2, direction="up", sites=True))
    (forecast,) = samples = plant.parameters_of(Sample())[None]
    session = in_blocks(plant, "capacity", samples)
    relaxed = session.solve_relaxed()
    first, _ = session.dive(relaxed, np.inf), session.solve_relaxed()
    apart, _ = session.dive(relaxed, 0.0), session.solve_relaxed()
    schedule = session.whole_solution(apart, integer=True)
    assert_satisfies(plant.program.problem("capacity", forecast), schedule)
    monkeypatch.setattr(FastPath, "dives_apart", False)
    assert apart.value < first.value
    assert apart.value == pytest.approx(session.dive(relaxed, 0.0).value, rel=1e-3)


def test_an_optimum_that_a_patch_leaves_optimal_stays_and_others_move():
    plant = plant_of(homes())
    samples = plant.parameters_of(Sample())[None]
    own, other = in_blocks(plant, "cost", samples), FastPath(plant.program, "cost")
    for quantity_kw in (500, 500, 700, 300):
        own.load(parameters := plant.parameters_of(Sample(), quantity_kw))
        expected = other.session(parameters).solve_relaxed()
        assert own.solve_relaxed().value == pytest.approx(expected.value, abs=1e-6)
    before = own.statistics.iterations
    own.load(parameters)
    own.solve_relaxed()
    assert own.statistics.iterations == before
