"""The Swiss presets, from a day to its bids."""

import pytest

import vppgen
from tests.days import preset_day, preset_terms, quick_day
from vppgen.case.presets import preset_named


@pytest.mark.parametrize(
    ("name", "direction", "quantities_mw", "adds_up"),
    [
        ("ch-fcr", "symmetric", [1, 2, 3, 4, 5], True),
        ("ch-afrr", "up", [6, 11], True),
        ("ch-mfrr", "up", [5, 6, 7, 8, 9, 10, 11], False),
    ],
)
def test_a_generators_bids(name, direction, quantities_mw, adds_up):
    """Each MW held back costs 60 an hour."""
    case = preset_day(name, 11_500, zone="Europe/Zurich", direction=direction, duration_hours=8)
    day = quick_day(case | {"currency": preset_named(name).currency})
    bids = vppgen.bid(day, workers=1)
    assert (bids.table.quantity_kw / 1000).tolist() == 2 * quantities_mw
    assert bids.table.price_per_mw_h.to_numpy() == pytest.approx(60)
    assert bids.summary()["adds_up"] == adds_up
    with pytest.raises(vppgen.InputError, match=f"for {name}, use --format csv"):
        vppgen.bid(day, format="regelleistung")


def test_alternatives_end_at_the_largest_bid():
    terms = preset_terms("ch-mfrr")
    assert terms.quantities_kw(250_000).tolist() == list(range(5000, 100_001, 1000))
    assert terms.shortfall_kw(4200) == 800
