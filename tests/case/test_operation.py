"""The terms of operation, against the operators' published figures."""

import numpy as np
import pytest

import vppgen
from tests.support import ROOT, faults_of
from vppgen.case.fields import keep_presets, preset_of, products_of
from vppgen.case.operation import operation_terms, share_called
from vppgen.case.presets import preset_names

STORE = {"id": "s", "bus": "b", "capacity_kwh": 2000, "p_charge_kw": 900, "p_discharge_kw": 900}
PLAIN = {"direction": "symmetric", "ramp_minutes": 1, "duration_hours": 24}


def store_case(product, **more):
    return {
        "format_version": 1,
        "name": "store",
        "time": {"start": "2025-03-03T00:00", "step_minutes": 60, "timezone": "Europe/Berlin"},
        "product": {"start": "2025-03-03T00:00", "reliability": 0.99} | product,
        "batteries": [STORE],
    } | more


def terms_of(product, **more):
    case = vppgen.load_case(store_case(product, **more))
    return operation_terms(case, case.product)


@pytest.mark.parametrize(
    ("presets", "shares"),
    [
        (("de-fcr", "ch-fcr"), [1, 1, 0.25, 0, 0, -0.75, -1]),
        (("se-fcr-n", "fi-fcr-n"), [1, 1, 0.5, 0, -0.05, -1, -1]),
        (("se-fcr-d", "fi-fcr-d"), [1, 0.5, 0, 0, 0, -0.125, -1]),
    ],
)
def test_the_frequency_calls_as_the_operators_state(presets, shares):
    hz = np.array([49.4, 49.7, 49.95, 50, 50.005, 50.15, 50.5, np.nan])
    for preset in presets:
        terms = terms_of({"preset": preset}, frequency="f.csv")
        assert terms.called_by == "frequency"
        np.testing.assert_allclose(share_called(terms.law, hz), [*shares, np.nan], atol=1e-12)


@pytest.mark.parametrize("preset", preset_names())
def test_each_preset_has_its_times(preset):
    terms = terms_of({"preset": preset})
    times = {"fcr": (20, 30), "frr": (15, 30)}.get(preset[-3:], (5, None))
    assert (terms.least_minutes, terms.notice_minutes, terms.called_by) == (*times, None)
    assert (terms.management is None) == (terms.notice_minutes is not None)
    assert (terms.law is None) == preset.endswith("frr")
    assert (terms.energy_pay == "unpaid") == preset.endswith(("fcr", "fcr-d"))


def test_a_products_own_fields_win():
    prices = {"up": 90, "down": [10] * 24}
    stated = {"least_minutes": 0, "notice_minutes": 0, "penalty_factor": 3, "signal": 0.5}
    terms = terms_of({"preset": "de-fcr", "activation_price_per_mwh": prices} | stated)
    assert {name: getattr(terms, name) for name in stated} == stated
    assert (terms.law, terms.called_by, terms.energy_pay) == (None, "signal", "paid")
    assert terms.activation_price_per_mwh.up == 90


def test_without_a_preset_only_a_symmetric_product_follows_the_frequency():
    assert terms_of(PLAIN, frequency="f.csv").law == terms_of({"preset": "de-fcr"}).law
    assert terms_of(PLAIN).law is None
    upward = terms_of(PLAIN | {"direction": "up", "sustain_minutes": 10}, frequency="f.csv")
    assert (upward.law, upward.called_by) == (None, None)
    assert (upward.least_minutes, upward.notice_minutes) == (10, 30)
    assert terms_of(PLAIN).least_minutes == 15


def test_the_nordic_rule_binds_only_limited_stores():
    roof = {"id": "pv", "bus": "b", "p_nom_kw": 900, "profile": 0.5}
    assert terms_of({"preset": "se-fcr-n"}).management.normal.off_minutes == 57.5
    assert terms_of({"preset": "se-fcr-n"}, batteries=[], generators=[roof]).management is None


def test_a_preset_from_an_older_answer_takes_todays_terms():
    case = vppgen.load_case(next((ROOT / "tests/stored/day-v1-de-fcr").glob("*.h5")))
    (product,) = products_of(case)
    keep_presets(case, [preset_of(case, product).model_copy(update={"activation": None})])
    assert preset_of(case, product).activation is None
    assert operation_terms(case, product).least_minutes == 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"product.signal": [40] * 24}, "product.signal: must be a share of the award"),
        ({"product.signal": [0.5]}, "product.signal: "),
        ({"product.signal": True}, "product.signal: must be a finite number"),
        ({"product.signal": {"file": "s.csv", "colum": "a"}}, "signal.colum: unknown key"),
        ({"product.activation_price_per_mwh": {"up": 1}}, "per_mwh.down: is missing"),
        ({"frequency": [50, 50]}, "frequency: must name a time-stamped file"),
    ],
)
def test_faults_name_their_field(changes, message):
    (fault,) = faults_of(store_case(PLAIN), changes)
    assert message in str(fault)
