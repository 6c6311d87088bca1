"""The two ways in which a diversified pool is spared solves, against making them."""

from dataclasses import replace

import numpy as np
import pytest

import vppgen
from benchmarks.make_pool import make
from vppgen.compiled import plant_of
from vppgen.runtime.samples import Recorder
from vppgen.screening.inner_bound import InnerBound
from vppgen.screening.searches import OutageSearch
from vppgen.screening.settings import SCREENING
from vppgen.screening.surrogate import Surrogate, capacity_kw
from vppgen.solvers.fast_path import FastPath


@pytest.mark.parametrize(("direction", "first_hour"), [("symmetric", 0), ("up", 17)])
def test_a_mix_of_schedules_holds_no_more_than_the_draw_and_more_than_each(direction, first_hour):
    case = make(40, step=60, direction=direction, first_hour=first_hour, sites=True)
    case["product"]["reliability"] = 0.9
    plant = plant_of(case)
    surrogate = Surrogate(plant, FastPath(plant.program, "capacity"), SCREENING)
    search = OutageSearch(surrogate, surrogate.units)
    draws, gains = search._under(surrogate.responses.centre), []
    inner = InnerBound(surrogate.units, search._lost, surrogate.at_centre)
    assert inner.mixed_kw(0) == 0
    for at in range(25):
        sample, before_kw = draws[at : at + 1], inner.by_schedule_kw()[at]
        solved = surrogate.solve(sample)
        if at >= 3:
            mixed_kw = inner.mixed_kw(at)
            assert mixed_kw <= capacity_kw(solved) + 1e-6
            gains.append(mixed_kw - before_kw)
        else:
            inner.add(solved, sample)
    assert np.mean(gains) > 0


def test_mixes_spare_solves_and_leave_the_offer(monkeypatch):
    case = make(100, step=60, direction="symmetric", first_hour=0, sites=True, reliability=0.99)
    mixed = vppgen.estimate_capacity(case, workers=1)
    monkeypatch.setattr(InnerBound, "mixed_kw", lambda *_: 0.0)
    solved = vppgen.estimate_capacity(case, workers=1)
    assert mixed.offer_kw == pytest.approx(solved.offer_kw, rel=0.005)
    assert sum(mixed.statistics.solves.values()) < sum(solved.statistics.solves.values())


def test_only_the_draw_that_sets_the_offer_is_proven_and_the_offer_stays(monkeypatch):
    case = make(70, hours=2, direction="up", sites=True, reliability=0.99)
    one = vppgen.estimate_capacity(case, gap=0.002, workers=1)
    of = Recorder.of
    monkeypatch.setattr(
        Recorder, "of", lambda g, draws, cutoff_kw=np.inf, proves=True: of(g, draws, cutoff_kw)
    )
    every = vppgen.estimate_capacity(case, gap=0.002, workers=1)
    assert (one.offer_kw, one.capacity_kw) == (every.offer_kw, every.capacity_kw)
    tail, all_proven = one.samples[:10], every.samples[:10]
    assert set(all_proven["status"]) == {"proven"}
    (proven,) = tail.index[tail["status"] == "proven"]
    assert one.gap == pytest.approx(1 - tail["capacity_kw"][proven] / tail["bound_kw"][proven])
    assert tail["bound_kw"][proven] == pytest.approx(all_proven["bound_kw"][proven], rel=1e-3)
    assert (tail["bound_kw"].drop(proven) > all_proven["bound_kw"].drop(proven)).all()


def test_a_draw_whose_inner_bound_lies_far_under_zero_is_solved(monkeypatch):
    """As under a fixed baseline, where a car takes more with it than the whole offer."""
    plant = plant_of(make(6, step=60, sites=True, reliability=0.9))
    settings = replace(SCREENING, solves_by_step=3, solves_by_schedule=0)
    surrogate = Surrogate(plant, FastPath(plant.program, "capacity"), settings)
    search = OutageSearch(surrogate, surrogate.units)
    monkeypatch.setattr(InnerBound, "by_step_kw", lambda inner: inner.by_schedule_kw() - 1000)
    before = sum(surrogate.session.statistics.solves.values())
    search.run(surrogate.responses.centre, surrogate.at_centre, quantile_kw=0.5, enough=0.97)
    assert sum(surrogate.session.statistics.solves.values()) - before >= 3
