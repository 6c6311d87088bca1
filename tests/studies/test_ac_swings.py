"""The real swing in each direction, against the closed form of two buses and a resistance."""

import json
import math

import pytest

import vppgen
from tests.days import invoked, quick_day, roof_day
from tests.support import CASES, behind_a_cable
from tests.tools import require

R_OHM = 0.1
TWO_HOURS = {"duration_hours": 2, "block_hours": 1}


@pytest.fixture(autouse=True)
def _pandapower():
    require("pandapower")


def arriving_kw(injected_kw):
    """V² − V = r·P in per unit, and P/V arrives."""
    return injected_kw / (0.5 + math.sqrt(0.25 + R_OHM / 160 * injected_kw))


def assert_swings(ac, sun_kw, up_kw, down_kw):
    """The cheapest schedule curtails what the upward swing needs, and no more."""
    dispatch_kw = sun_kw - (up_kw or 0)
    for way, sign, needed_kw in (("up", 1, up_kw), ("down", -1, down_kw)):
        real_kw = needed_kw and abs(
            arriving_kw(dispatch_kw + sign * needed_kw) - arriving_kw(dispatch_kw)
        )
        found = ac[f"min_swing_{way}_kw"], ac[f"needed_swing_{way}_kw"]
        assert found == pytest.approx((real_kw, needed_kw), abs=2e-3)


def test_each_direction_of_a_block_has_its_own_swing(tmp_path):
    quick_day(CASES / "days" / "ac-both-ways.json").write(tmp_path)
    command = "verify", tmp_path, "--ac", "--samples", 1, "--workers", 1
    (row,) = json.loads(invoked(*command, "--json").stdout)["rows"]
    assert_swings(row["ac"], 100, 5, 95)
    assert row["ac"]["min_swing_kw"] == row["ac"]["min_swing_up_kw"]
    printed = invoked(*command).output
    for words in (
        "Swing up     at least 4.48 kW, where 5.00 kW are needed",
        "downward swing at the coupling point falls to 89.94 kW",
        f"to {100 / arriving_kw(100):.4f} (b at 10:00 in up)",
    ):
        assert words in printed


@pytest.mark.parametrize(
    ("product", "up_kw", "down_kw"),
    [
        ({"direction": "down"}, None, 10),
        ({"direction": "symmetric", "power_ratio": 1.25}, 12.5, 12.5),
        ({"direction": "up", "power_ratio": 1.5, "opposite_share": 0.2}, 15, 2),
    ],
)
def test_a_swing_is_the_power_that_the_product_needs(product, up_kw, down_kw):
    case = behind_a_cable(None, R_OHM, uncertainty={})
    case["product"] |= product | {"duration_hours": 1}
    ac = vppgen.verify(case, 10, samples=1, ac=True, workers=1).ac
    assert_swings(ac, 50, up_kw, down_kw)
    ways = ("up", "down") if up_kw else ("down",)
    kept = min(ac[f"min_swing_{way}_kw"] / ac[f"needed_swing_{way}_kw"] for way in ways)
    assert ac["min_swing_kw"] == pytest.approx(10 * kept)


def test_each_block_has_its_own_figures(tmp_path):
    case = roof_day(opposite_share=0.2, **TWO_HOURS) | {
        "network": behind_a_cable(80, R_OHM)["network"]
    }
    case["generators"][0]["profile"] = [0.2, 0.6]
    quick_day(case).write(tmp_path)
    command = "verify", tmp_path, "--ac", "--samples", 1, "--workers", 1
    rows, printed = json.loads(invoked(*command, "--json").stdout)["rows"], invoked(*command).output
    for row, sun_kw in zip(rows, (20, 60), strict=True):
        up_kw, down_kw = row["offers_kw"].values()
        assert_swings(row["ac"], sun_kw, up_kw + 0.2 * down_kw, down_kw + 0.2 * up_kw)
        assert f"Loading      up to {arriving_kw(sun_kw) / 80:.1%}" in printed


def test_a_day_gets_one_margin_for_all_its_blocks():
    """A load that a dear generator leaves to the cable draws more current than the model's."""
    hall = {"id": "hall", "bus": "roof", "p_kw": 100, "profile": [0.55, 0.65]}
    network = behind_a_cable(60, 0.3)["network"]
    network["buses"][1]["v_min_pu"] = 0.8
    case = roof_day(direction="up", **TWO_HOURS) | {"network": network, "loads": [hall]}
    case["generators"][0]["cost_per_mwh"] = 900
    case["model"] = {"flow_polygon": "outer"}
    found = vppgen.verify(quick_day(case), samples=1, ac=True, workers=1)
    margins = [row["ac"]["rating_margin"] for row in found.rows]
    assert 0 < margins[0] < margins[1]
    (advice,) = (text for text in found.warnings if "--set" in text)
    assert advice.endswith(f"--set model.rating_margin={margins[1]:g}")
