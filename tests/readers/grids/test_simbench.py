"""SimBench's time series, on an invented net in its layout and on a real one."""

import json

import numpy as np
import pandas as pd
import pytest

import vppgen
from tests.support import command
from tests.tools import require
from vppgen.case.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
ZONE = "Europe/Berlin"
# The clocks go back on Sunday the 30th.
TIMES = pd.date_range("2016-10-28", "2016-11-01", freq="15min", tz=ZONE, inclusive="left")
RISING = np.arange(len(TIMES)) / 1000


def between(start, end):
    return 1.0 * ((pd.Timestamp(start, tz=ZONE) <= TIMES) & (pd.Timestamp(end, tz=ZONE) > TIMES))


@pytest.fixture(scope="module")
def net(pp):
    net = pp.create_empty_network()
    grid, home = pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, grid)
    pp.create_line(net, grid, home, 0.1, "NAYY 4x150 SE")
    for name, p_kw in (("H0-A", 4), ("Air_Parallel_1", 3), ("HLS_A_11.0", 11), ("APLS_A_3.7", 4)):
        pp.create_load(net, home, p_kw / 1000, 0.001, profile=name)
    pp.create_load(net, home, 0.002)
    pp.create_sgen(net, home, 0.01, profile="PV1")
    of_loads = {
        "H0-A_pload": RISING,
        "H0-A_qload": -RISING,
        "Air_Parallel_1_pload": 0.8 * (TIMES.hour % 2),
        "HLS_A_11.0_pload": between("2016-10-28 18:00", "2016-10-28 19:00")
        + between("2016-10-29 15:00", "2016-10-29 15:30") / 2
        + between("2016-10-29 20:00", "2016-10-29 22:00"),
        "APLS_A_3.7_pload": between("2016-10-29 07:00", "2016-10-29 08:00"),
    }
    stamps = {"time": TIMES.strftime("%d.%m.%Y %H:%M")}
    net["profiles"] = {
        "load": pd.DataFrame(stamps | of_loads),
        "renewables": pd.DataFrame(stamps | {"PV1": 2 * RISING}),
    }
    return net


def imported(net, day, **frame):
    frame = {"start": "00:00", "hours": 24, "timezone": ZONE} | frame
    quarters = {"time.step_minutes": 15}
    return vppgen.import_pandapower(net, profiles=True, day=day, overrides=quarters, **frame)


def demand(case, field):
    values = Timeline.of(case).values
    return sum(getattr(load, field) * np.array(values(load.profile)) for load in case.loads)


@pytest.mark.parametrize(
    ("day", "frame", "first", "steps"),
    [
        ("2016-10-29", {}, 96, 96),
        ("2016-10-30", {"hours": 25}, 192, 100),
        ("2025-10-27", {}, 292, 96),
        ("2016-10-29", {"timezone": "UTC", "start": "10:00", "hours": 2}, 144, 8),
    ],
    ids=["its own day", "clocks go back", "a Monday of another year", "another zone"],
)
def test_loads_and_roofs_follow_their_profiles(net, day, frame, first, steps):
    case, shares = imported(net, day, **frame).case, RISING[first : first + steps]
    np.testing.assert_allclose(demand(case, "p_kw"), 4 * shares + 2)
    np.testing.assert_allclose(demand(case, "q_kvar"), -shares)
    np.testing.assert_allclose(Timeline.of(case).values(case.generators[0].profile), 2 * shares)


def test_pumps_and_cars_need_the_energy_of_their_profiles(net):
    case = imported(net, "2016-10-29").case
    stays = [
        (f"{car.arrival:%d %H:%M}", f"{car.departure:%d %H:%M}", car.energy_kwh)
        for car in case.ev_sessions
    ]
    assert stays == [
        ("28 18:00", "29 07:00", 11),
        ("29 15:00", "29 20:00", 2.75),
        ("29 20:00", "30 07:00", 22),
        ("29 07:00", "29 15:00", 4),
    ]
    (pump,) = case.heat_pumps
    holding_kw = (pump.t_target_c - pump.ambient_c) / (pump.resistance_k_per_kw * pump.cop)
    assert (pump.p_max_kw, holding_kw) == pytest.approx((3, 3 * 0.4))


def test_the_command_reads_them_from_a_file(pp, net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    line = ["import", "pandapower", "net.json", "--timezone", ZONE, "--force", "--json"]
    without = json.loads(command(*line, cwd=tmp_path).stdout)
    assert any("--profiles takes" in note for note in without["notes"])
    found = json.loads(command(*line, "--profiles", "--day", "2016-10-29", cwd=tmp_path).stdout)
    assert any("name no profile: load4" in note for note in found["notes"])
    case = vppgen.load_case(tmp_path / "case.json")
    assert (len(case.heat_pumps), case.profiles["PV1"][0]) == (1, pytest.approx(0.195))

    refused = command(*line, "--profiles", "--day", "2016-05-01", cwd=tmp_path)
    assert (refused.returncode, "choose another --day" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("profiles", "cause"),
    [
        (lambda tables: {}, "has no time series for --profiles"),
        (lambda tables: {"load": tables["load"]}, "no time series 'PV1', which sgen0 names"),
        (lambda tables: tables | {"load": tables["load"].assign(time="t0")}, "no time in row 0"),
    ],
)
def test_missing_series_are_named(net, profiles, cause):
    broken = type(net)(net | {"profiles": profiles(net["profiles"])})
    with pytest.raises(vppgen.InputError, match=cause):
        imported(broken, "2016-10-29")


@pytest.mark.slow
def test_a_real_grid_draws_what_simbench_says():
    require("simbench")
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-sw")
    theirs = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    is_of_day = net.profiles["load"].time.str.startswith("13.01.2016").to_numpy()
    kw = {key: 1000 * table[is_of_day] for key, table in theirs.items() if len(table)}
    case = imported(net, "2016-01-13").case
    is_pump, is_car = (net.load.profile.str.match(kind) for kind in ("Air|Soil", "HLS|APLS"))
    for field, key in (("p_kw", "p_mw"), ("q_kvar", "q_mvar")):
        expected = kw["load", key].loc[:, ~is_pump & ~is_car].sum(axis=1)
        np.testing.assert_allclose(demand(case, field), expected, atol=1e-9)
    output_kw = [
        np.multiply(row.p_nom_kw, case.profiles[row.profile][:96]) for row in case.generators
    ]
    np.testing.assert_allclose(np.transpose(output_kw), kw["sgen", "p_mw"], atol=1e-9)
    holding_kw = [
        (21 - row.ambient_c) / (row.resistance_k_per_kw * row.cop) for row in case.heat_pumps
    ]
    np.testing.assert_allclose(holding_kw, kw["load", "p_mw"].loc[:, is_pump].mean(), atol=1e-9)
    charged_kwh = sum(car.energy_kwh for car in case.ev_sessions if car.arrival.day == 13)
    assert charged_kwh == pytest.approx(kw["load", "p_mw"].loc[:, is_car].sum().sum() / 4)
