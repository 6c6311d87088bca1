"""What an unknown key is taken to mean."""

import pytest

from tests.support import faults_of, solar_plant
from vppgen.case.fields import TABLES
from vppgen.case.parsing import field_hint


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        (
            "market.feed_in_tariff_per_mwh",
            "; what export earns is 'feed_in_per_mwh' of a row of meters",
        ),
        ("market.tarif_per_mwh", "; did you mean 'tariff_per_mwh'?"),
        ("market.price", "; did you mean 'price_per_mwh'?"),
        (
            "market.price_per_kWh",
            "; there is 'price_per_mwh', but in another unit, so convert the value",
        ),
        ("market.gas_price_per_mwh", ""),
        ("generators.pv.q_min_kvar", ""),
        (
            "generators.pv.ramp_kw_per_min",
            "; did you mean 'ramp_up_kw_per_min' or 'ramp_down_kw_per_min'?",
        ),
        ("generators.pv.reactive_cost", "; did you mean 'reactive_cost_per_mvarh'?"),
        (
            "product.duration_minutes",
            "; there is 'duration_hours', but in another unit, so convert the value",
        ),
        ("_comment", "; text of your own goes into 'notes', at the top of the case"),
    ],
)
def test_a_hint_keeps_the_meaning(path, hint):
    assert faults_of(solar_plant(), {path: 1})[0].message == f"unknown key{hint}"


def test_a_hint_is_never_the_opposite_or_another_sort():
    of_battery, of_pump = (TABLES[name].model_fields for name in ("batteries", "heat_pumps"))
    assert field_hint("p_dicharge_kw", of_battery) == "; did you mean 'p_discharge_kw'?"
    assert (
        field_hint("p_discharge_kw", ["p_charge_kw"]) == field_hint("cost_per_mwh", of_pump) == ""
    )
