import pytest

import vppgen
from tests.support import ROOT


@pytest.mark.parametrize(("minutes", "expected_kw"), [(15, 100), (30, 90), (60, 45)])
def test_a_battery_alone_by_hand(minutes, expected_kw):
    """It starts half full, so it can give 50 kWh × 0.9 over the time, up to its power."""
    case = vppgen.load_case(ROOT / "examples/battery.json", {"product.sustain_minutes": minutes})
    assert vppgen.estimate_capacity(case, gap=0).offer_kw == pytest.approx(expected_kw)
    schedule = vppgen.solve(case).schedule.query("id == 'store'")
    assert (schedule.energy_kwh.isna() == (schedule.state != "disp")).all()
