"""Meters and sessions by energy, against closed forms."""

import numpy as np
import pytest

import vppgen
from tests.support import behind_a_cable, command, faults_of, solar_plant, write_json

BATTERY = {
    "id": "cellar",
    "bus": "roof",
    "capacity_kwh": 200,
    "p_charge_kw": 30,
    "p_discharge_kw": 30,
}
SUSTAINED = {"product.sustain_minutes": 60}
DOWN = {"product.direction": "down"}


def home(changes=None, **meter):
    return vppgen.load_case(solar_plant(meters=[{"id": "roof"} | meter]), changes)


def load(p_kw):
    return {"loads": [{"id": "house", "bus": "roof", "p_kw": p_kw}]}


def session(arrival="08:00", departure="15:00", **changes):
    stay = {"arrival": f"2025-06-01T{arrival}+02:00", "departure": f"2025-06-01T{departure}+02:00"}
    return {"id": "van", "bus": "roof", "p_charge_kw": 11, "energy_kwh": 10} | stay | changes


def charger(hour, hours=1, direction="up", **changes):
    start = {
        "time.start": "2025-06-01T00:00+02:00",
        "product.start": f"2025-06-01T{hour:02}:00+02:00",
    }
    product = {"product.duration_hours": hours, "product.direction": direction}
    case = solar_plant(generators=[], market=None, ev_sessions=[session(**changes)])
    return vppgen.load_case(case, start | product | SUSTAINED)


def capacity_kw(case, sample=None):
    return vppgen.solve(case, sample, gap=0).capacity_kw


@pytest.mark.parametrize(
    ("limit_kw", "load_kw", "expected_kw"),
    [(30, 0, 30), (30, 5, 35), (70, 0, 50), (0, 5, 5), (3, -5, 0)],
)
def test_a_roof_behind_an_export_limit(limit_kw, load_kw, expected_kw):
    assert capacity_kw(home(load(load_kw), export_limit_kw=limit_kw)) == pytest.approx(expected_kw)


@pytest.mark.parametrize(("inverter_kw", "expected_kw"), [(None, 80), (60, 60), (20, 20)])
def test_a_roof_and_a_battery_behind_one_inverter(inverter_kw, expected_kw):
    """In one step the battery must end as it began, and so rests unless called."""
    changes = {"batteries": [BATTERY], "product.duration_hours": 1} | SUSTAINED
    assert capacity_kw(home(changes, inverter_kw=inverter_kw)) == pytest.approx(expected_kw)
    down_kw = capacity_kw(home(changes | DOWN, inverter_kw=inverter_kw))
    assert down_kw == pytest.approx(min(80, 2 * (inverter_kw or 80)))


def test_a_car_is_outside_the_inverter():
    changes = {"ev_sessions": [session(energy_kwh=35)], "product.duration_hours": 1} | SUSTAINED
    assert capacity_kw(home(changes | DOWN, inverter_kw=2)) == pytest.approx(2 + 11 - 5)


@pytest.mark.parametrize(("limit_kw", "expected_kw"), [(9, 9 - 2 - 5), (1, 0)])
def test_an_import_limit_yields_to_the_load_and_the_cars_pace(limit_kw, expected_kw):
    changes = {"generators": [], "ev_sessions": [session(energy_kwh=35)]} | load(2)
    assert capacity_kw(home(changes | SUSTAINED | DOWN, import_limit_kw=limit_kw)) == pytest.approx(
        expected_kw
    )


def test_a_feed_in_tariff_is_what_curtailing_forgoes_at_negative_prices():
    changes = {"market": {"price_per_mwh": -20, "tariff_per_mwh": 180}} | load(5)
    assert vppgen.solve(home(changes), quantity_kw=10).price_per_kw == 0
    paid = vppgen.solve(home(changes, feed_in_per_mwh=80), quantity_kw=10)
    assert paid.price_per_kw == pytest.approx(2 * 0.08)
    assert paid.cost == pytest.approx(-2 * 0.08 * (50 - 5 - 10))


def test_a_feed_in_tariff_is_capped_with_a_warning():
    with pytest.warns(vppgen.CaseWarning, match="is tariff_per_mwh missing"):
        case = home(feed_in_per_mwh=75, tariff_per_mwh=5)
    assert vppgen.solve(case, quantity_kw=10).price_per_kw == pytest.approx(0.065 + 0.075)


@pytest.mark.parametrize("charging", ["even", "immediate"])
@pytest.mark.parametrize("energy_kwh", [10, 40, 77, 500])
@pytest.mark.parametrize("stay", [("08:00", "15:00"), ("08:20", "14:45")])
def test_a_cars_hourly_offers_never_exceed_its_energy(stay, energy_kwh, charging):
    own = {"arrival": stay[0], "departure": stay[1], "energy_kwh": energy_kwh, "charging": charging}
    offers_kw = [capacity_kw(charger(hour, **own)) for hour in range(7, 16)]
    assert sum(offers_kw) <= energy_kwh + 1e-6
    assert offers_kw[0] == offers_kw[-1] == 0
    if energy_kwh >= 77:
        assert sum(offers_kw) == pytest.approx(0, abs=1e-6)
    if stay[0] == "08:20":
        assert offers_kw[1] == offers_kw[-2] == 0
    elif (energy_kwh, charging) == (10, "even"):
        # In its last hour it could not catch up.
        assert offers_kw[1:-1] == pytest.approx([10 / 7] * 6 + [0])


def test_a_car_charges_in_the_part_of_a_step_that_it_is_there_for():
    case = charger(8, 2, arrival="08:45", departure="09:30", energy_kwh=99)
    schedule = vppgen.solve(case).schedule.query("id == 'van'")
    np.testing.assert_allclose(schedule.charge_kw, [11 / 4, 11 / 2] * 2)
    absent = vppgen.solve(case, {"absent_ev_sessions": ["van"]}).schedule.query("id == 'van'")
    assert not absent.charge_kw.any()


@pytest.mark.parametrize("plant", [solar_plant, behind_a_cable])
def test_limits_at_the_coupling_point(plant):
    case = plant(**load(8))
    case["network"] = case.get("network", {}) | {"export_limit_kw": 20, "import_limit_kw": 3}
    assert capacity_kw(case) == pytest.approx(23)
    dark = vppgen.solve(case, {"generation": -0.96})
    assert dark.reasons == (
        "the coupling point imports 6 kW, over its import_limit_kw of 3, at 10:00",
    )


def explained(case):
    study = vppgen.run(case, samples=100, steps=1, workers=1)
    return study, study.explanation["grid_limits"]


def test_limits_that_bind_are_named_with_their_worth(tmp_path):
    study, (limit,) = explained(home(export_limit_kw=20, import_limit_kw=4, inverter_kw=90))
    assert (limit["table"], limit["id"], limit["limit"]) == ("meters", "roof", "export_limit_kw")
    assert (limit["kw_per_unit"], limit["binding_share"]) == pytest.approx((1, 1))
    study.write(tmp_path)
    words = "1 kW more on the export limit at meter roof gives about 1.0 kW"
    assert words in (tmp_path / "report.html").read_text("utf-8")

    case = behind_a_cable()
    case["network"]["export_limit_kw"] = 20
    study, (limit,) = explained(case)
    assert (limit["table"], limit["limit"]) == ("network", "export_limit_kw")
    assert limit["kw_per_unit"] == pytest.approx(1)
    study.write(tmp_path)
    assert "export limit at the coupling point" in (tmp_path / "report.html").read_text("utf-8")


def test_a_limit_that_has_yielded_is_worth_nothing():
    changes = {"generators": [], "ev_sessions": [session(energy_kwh=35)]} | SUSTAINED | DOWN
    assert explained(home(changes, import_limit_kw=1))[1] == []
    (limit,) = explained(home(changes, import_limit_kw=7))[1]
    assert limit["kw_per_unit"] == pytest.approx(1)


def test_many_meters_are_grouped_by_kind():
    roofs = [{"id": f"h{at}", "bus": f"h{at}", "p_nom_kw": 10, "profile": 0.9} for at in range(12)]
    meters = [
        {"id": roof["id"], "inverter_kw" if at < 10 else "export_limit_kw": 2}
        for at, roof in enumerate(roofs)
    ]
    _, limits = explained(solar_plant(generators=roofs, meters=meters))
    found = [
        (own["limit"], len(own["together_with"]), round(own["kw_per_unit"], 6)) for own in limits
    ]
    assert found == [("inverter_kw", 9, 10), *[("export_limit_kw", 0, 1)] * 2]


def test_the_cost_is_split_by_feed_in():
    study, _ = explained(home({"market.tariff_per_mwh": 100} | load(2), feed_in_per_mwh=100))
    split = study.explanation["cost_split"]
    assert split["total"] == pytest.approx(0.2 * split["quantity_kw"])
    assert split["energy"] + split["feed_in"] == pytest.approx(split["total"])
    assert split["feed_in"] == pytest.approx(0.06 * split["quantity_kw"], rel=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"meters": [{"id": "rof"}]}, "meters[rof].id: is no load's or device's meter"),
        ({"meters": [{"id": "roof", "export_limit_kw": -1}]}, "meters[roof].export_limit_kw: must"),
        ({"network": {"import_limit_kw": -1}}, "network.import_limit_kw: must"),
        ({"meters": [{"id": "roof", "tariff_per_mwh": -1}]}, "must not be negative"),
        ({"meters": [{"id": "roof", "feed_in_per_mwh": [80]}]}, "the list has 1 values"),
        ({"ev_sessions": [session(soc_initial=0.5)]}, "cannot go with soc_initial"),
        ({"ev_sessions": [session(energy_kwh=None)]}, "capacity_kwh: is missing"),
    ],
)
def test_faults(changes, words):
    (fault,) = faults_of(solar_plant(**changes))
    assert words in str(fault)


def test_a_fault_gives_exit_2_and_an_idle_limit_none(tmp_path):
    idle = {"id": "roof", "inverter_kw": 5, "export_limit_kw": 0}
    case = write_json(tmp_path / "case.json", solar_plant(generators=[], meters=[idle], **load(3)))
    assert command("solve", case, cwd=tmp_path).returncode == 0
    refused = command("solve", case, "--set", "meters.roof.id=attic", cwd=tmp_path)
    assert refused.returncode == 2
    assert "meters[attic].id" in refused.stderr
