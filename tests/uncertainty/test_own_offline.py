"""A meter's own probability of being offline, against binomial quantiles."""

import h5py
import numpy as np
import pytest
from scipy.stats import binom

import vppgen
from tests.days import offers_kw, quick_day, short_day
from tests.support import faults_of, solar_plant
from tests.tools import solve_batch
from vppgen.uncertainty.space import SampleSpace

TENTH_OFFLINE = {"offline": {"distribution": "normal", "mean": 0.1, "std": 0}}


def pool(own, errors=TENTH_OFFLINE, reliability=0.999):
    """Twenty roofs of 5 kW, and a park of 500 kW."""
    sizes = {f"h{at}": 10 for at in range(20)} | {"park": 1000}
    case = solar_plant(
        generators=[
            {"id": name, "bus": name, "p_nom_kw": kw, "profile": 0.5} for name, kw in sizes.items()
        ],
        meters=[{"id": name, "offline": share} for name, share in own.items()],
        uncertainty=errors,
    )
    case["product"]["reliability"] = reliability
    return case


def roofs_at(share):
    return {f"h{at}": share for at in range(20)}


def flags(case):
    (samples,) = SampleSpace(vppgen.load_case(case)).independent(20_000, 0)
    return samples.arrays["meter_offline"]


@pytest.mark.parametrize(
    ("method", "reliability"), [("screening", 0.999), ("subset", 0.999), ("monte-carlo", 0.98)]
)
@pytest.mark.parametrize(
    ("own", "errors"), [({"park": 0}, TENTH_OFFLINE), (roofs_at(0.1), {})], ids=["park", "roofs"]
)
def test_only_the_roofs_fail(own, errors, method, reliability):
    truth_kw = 500 + 5 * binom.ppf(1 - reliability, 20, 0.9)
    case = pool(own, errors, reliability)
    found = vppgen.estimate_capacity(case, method=method, samples=500, workers=1)
    assert (found.capacity_kw, found.errors_that_act) == (truth_kw, ["offline"])
    assert truth_kw - 5 <= found.offer_kw <= truth_kw


@pytest.mark.parametrize("share", [0.0001, 0.003, 1])
def test_a_rare_outage_of_the_park_counts_by_its_own_rate(share):
    online = np.arange(21)
    levels_kw = np.append(5 * online, 500 + 5 * online)
    below = np.cumsum(np.outer([share, 1 - share], binom.pmf(online, 20, 0.9)))
    truth_kw = levels_kw[np.searchsorted(below, 0.001)]
    found = vppgen.estimate_capacity(pool({"park": share}), workers=1)
    assert truth_kw - 5 <= found.offer_kw <= found.capacity_kw == truth_kw


def test_an_own_rate_leaves_the_other_meters_draws_alone():
    errors = {"offline": {"distribution": "uniform", "low": 0, "high": 0.4}}
    before, after = flags(pool({}, errors)), flags(pool({"h0": 0, "park": 0.03}, errors))
    assert (after[:, 1:20] == before[:, 1:20]).all()
    assert not after[:, 0].any()
    assert after[:, 20].mean() == pytest.approx(0.03, abs=0.004)
    assert abs(np.corrcoef(after[:, 20], after[:, 1:20].sum(axis=1))[0, 1]) < 0.025


def test_always_online_is_no_error():
    plain, stated = (vppgen.compile_case(pool(own, {})) for own in ({}, {"park": 0}))
    assert stated.fingerprint == plain.fingerprint
    assert not stated._plant.has_errors
    with pytest.raises(vppgen.InputError, match="or a meter's own offline above 0"):
        vppgen.solve(stated, {"offline_meters": ["park"]})


def test_every_use_of_a_case_sees_it(tmp_path):
    case = pool({"park": 0.2}, {}, reliability=0.9)
    assert vppgen.solve(case, {"offline_meters": ["park"]}).capacity_kw == pytest.approx(100)
    failures = vppgen.verify(case, 101, samples=1000, workers=1).failures
    assert binom.ppf(0.001, 1000, 0.2) < failures < binom.ppf(0.999, 1000, 0.2)

    study = vppgen.run(case, samples=100, steps=1, workers=1)
    assert (study.capacity.offer_kw, study.explanation["drivers"][0]["error"]) == (100, "offline")
    study.write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "park (20%)" in page
    assert "taken as certain" not in page
    with h5py.File(tmp_path / "results.h5") as file:
        offline = file["curve/samples/meter_offline"][()]
        assert offline.sum(axis=0).tolist() == [0] * 20 + [20]
        assert file["meter_ids"][-1] == b"park"

    vppgen.compile_case(case).write_batch(batch := tmp_path / "batch", 10, expand=True)
    solve_batch("highs", batch)
    solved_kw = vppgen.collect(batch).capacity.samples.capacity_kw
    assert sorted(solved_kw) == pytest.approx([100] * 2 + [600] * 8)


def test_a_day_of_a_pool_with_one_such_a_meter():
    roofs = [{"id": f"{at}", "bus": f"{at}", "p_nom_kw": 5, "profile": 0.4} for at in range(30)]
    case = short_day({"generators": roofs, "meters": [{"id": "7", "offline": 0.4}]}, direction="up")
    assert vppgen.compile_case(case)._plant.has_errors
    assert offers_kw(quick_day(case)) == pytest.approx([58, 58])


def test_slips_and_faults():
    (fault,) = faults_of(pool({"park": 2}))
    assert "meters[park].offline" in str(fault)
    with pytest.warns(vppgen.CaseWarning, match=r"offline of park \(0.99\).*the share online"):
        vppgen.load_case(pool({"park": 0.99}))
    with pytest.warns(vppgen.CaseWarning, match="uncertainty.offline acts on no device"):
        vppgen.load_case(pool(roofs_at(0.1) | {"park": 0}))
