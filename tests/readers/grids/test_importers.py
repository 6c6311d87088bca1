"""Imported grids, against the power flows of their own tools."""

import json
import math

import numpy as np
import pytest

import vppgen
from tests.readers.grids.power_flow import swept_voltages
from tests.support import STREET, command, real_data, solar_plant
from tests.tools import require

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def linear_voltages(case):
    """From the compiled model itself, with no devices."""
    loads = [*case.model_dump()["loads"]]
    loads += [{"id": own.id, "bus": own.bus, "p_kw": -own.p_nom_kw} for own in case.generators]
    raw = case.model_dump(mode="json") | {"loads": loads, "generators": [], "batteries": []}
    raw["network"]["buses"] = [
        {"id": bus.id, "nominal_kv": bus.nominal_kv, "v_min_pu": 0.5, "v_max_pu": 2}
        for bus in case.network.buses
    ]
    raw["network"]["branches"] = [own | {"rating_kva": None} for own in raw["network"]["branches"]]
    model = vppgen.compile_case(vppgen.load_case(raw, {"product.duration_hours": 1}))
    names = model.name_table.query("family == 'voltage_squared' and state == 'disp'")
    return dict(zip(names.id, np.sqrt(vppgen.solve(model).values[names.name]), strict=True))


def assert_same_voltages(pp, net, case, linear_error):
    """Exactly, once pandapower too leaves out what the importer lists as left out."""
    net.line[["c_nf_per_km", "g_us_per_km"]] = net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    net.storage["in_service"], net.sgen["q_mvar"] = False, 0.0
    pp.runpp(net, numba=False)
    expected = {bus.id: net.res_bus.vm_pu[int(bus.id)] for bus in case.network.buses}
    assert swept_voltages(case) == pytest.approx(expected, abs=1e-6)
    linear = linear_voltages(case)
    assert linear == pytest.approx({bus: expected[bus] for bus in linear}, abs=linear_error)


@pytest.mark.parametrize(
    ("name", "arguments", "linear_error"),
    [
        ("create_cigre_network_lv", (), 0.01),
        ("create_cigre_network_mv", ("all",), 0.02),
        ("create_kerber_dorfnetz", (), 0.002),
        ("create_dickert_lv_network", (), 0.002),
        ("case33bw", (), 0.004),
        pytest.param("mv_oberrhein", (), 0.015, marks=pytest.mark.slow),
    ],
)
def test_published_networks(pp, name, arguments, linear_error, tmp_path):
    net = getattr(pp.networks, name)(*arguments)
    pp.to_json(net, str(tmp_path / "net.json"))
    chosen = {"ext_grid": 1} if len(net.ext_grid) > 1 else {}
    imported = vppgen.import_pandapower(tmp_path / "net.json", **chosen)
    imported.write(tmp_path / "case.json")
    case = vppgen.load_case(tmp_path / "case.json")
    assert case == imported.case
    assert len((tmp_path / "case.json").read_text().splitlines()) < 40
    assert_same_voltages(pp, net, case, linear_error)


@pytest.mark.parametrize(
    "code", ["1-LV-rural2--2-sw", pytest.param("1-MV-rural--0-sw", marks=pytest.mark.slow)]
)
def test_simbench(pp, code):
    require("simbench")
    import simbench

    net = simbench.get_simbench_net(code)
    assert_same_voltages(pp, net, vppgen.import_pandapower(net).case, 0.005)


def awkward_net(pp):
    net = pp.create_empty_network(name="awkward")
    high = pp.create_bus(net, 20, name="high")
    low, bar, near, far, cut = (pp.create_bus(net, 0.4, name=f"b{at}") for at in range(5))
    pp.create_ext_grid(net, high, vm_pu=1.02)
    tap = {
        "tap_side": "lv",
        "tap_neutral": 0,
        "tap_pos": 2,
        "tap_step_percent": 2.5,
        "tap_changer_type": "Ratio",
    }
    for bus, mva in ((low, 0.4), (bar, 0.25)):
        pp.create_transformer_from_parameters(net, high, bus, mva, 21, 0.41, 1.2, 5, 0, 0, **tap)
    pp.create_switch(net, low, bar, "b")
    for start, end, km, count in (
        (bar, near, 0.1, 2),
        (near, far, 0.2, 1),
        (far, near, 0.4, 1),
        (far, low, 1, 1),
        (far, cut, 1, 1),
    ):
        pp.create_line_from_parameters(net, start, end, km, 0.2, 0.08, 0, 0.25, parallel=count)
    pp.create_switch(net, far, 3, "l", closed=False)
    net.line.loc[4, "in_service"] = False
    for bus, in_service in ((far, True), (cut, True), (near, False)):
        pp.create_load(net, bus, 0.1, 0.02, scaling=0.5, in_service=in_service)
    pp.create_sgen(net, near, 0.04, scaling=0.25)
    pp.create_storage(net, near, 0.005, 0.02, soc_percent=30)
    pp.create_ward(net, near, 0, 0, 0, 0)
    return net


def test_taps_switches_parallels_and_scaling_in_every_format(pp, tmp_path):
    net = awkward_net(pp)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    imported = vppgen.import_pandapower(net)
    case = imported.case
    for name in ("net.json", "net.xlsx"):
        assert vppgen.import_pandapower(tmp_path / name).case == case
    line_kva = math.sqrt(3) * 0.4 * 250
    ratings = {
        "line0": 2 * line_kva,
        "line1+line2": 1.5 * line_kva,
        "trafo0+trafo1": 650,
        "switch0": None,
    }
    assert {own.id: own.rating_kva for own in case.network.branches} == pytest.approx(ratings)
    assert [(own.id, own.p_kw) for own in case.loads] == [("load0", 50)]
    store = case.batteries[0]
    assert (
        case.generators[0].p_nom_kw,
        store.capacity_kwh,
        store.p_discharge_kw,
        store.soc_initial,
    ) == (10, 20, 5, 0.3)
    for words in ("line3, line4", "the buses 5", "load2", "ward0"):
        assert words in " ".join(imported.notes)
    assert vppgen.import_pandapower(net, bus_ids="name").case.network.pcc_bus == "high"
    assert_same_voltages(pp, net, case, 0.001)


def test_loops_and_several_external_grids(pp, tmp_path):
    net = awkward_net(pp)
    net.switch["closed"] = True
    with pytest.raises(
        vppgen.InputError, match=r"loop of the branches line0, line1\+line2, line3, switch0"
    ):
        vppgen.import_pandapower(net)
    net = awkward_net(pp)
    net.line["max_loading_percent"] = 50.0
    line = vppgen.import_pandapower(net).case.network.branches[0]
    assert line.rating_kva == pytest.approx(math.sqrt(3) * 0.4 * 250)
    pp.create_impedance(net, 4, 5, 0.1, 0.1, 1, rtf_pu=0.2)
    with pytest.raises(vppgen.InputError, match="impedance0, which vppgen cannot model"):
        vppgen.import_pandapower(net)
    net = awkward_net(pp)
    pp.create_ext_grid(net, 5, name="island")
    pp.to_json(net, str(tmp_path / "net.json"))
    refused = command("import", "pandapower", "net.json", cwd=tmp_path)
    assert (refused.returncode, "pick one with --ext-grid" in refused.stderr) == (2, True)
    line = ["import", "pandapower", "net.json", "--ext-grid", "island", "--json"]
    assert json.loads(command(*line, cwd=tmp_path).stdout)["counts"]["buses"] == 1
    assert "--force" in command(*line, cwd=tmp_path).stderr


def test_a_file_never_runs_code_or_gives_a_traceback(pp, tmp_path):
    whole, path = json.loads(pp.to_json(awkward_net(pp))), tmp_path / "net.json"
    whole["_object"]["name"] = {
        "_module": "os",
        "_class": "mkdir",
        "_object": str(tmp_path / "ran"),
    }
    path.write_text(json.dumps(whole))
    assert vppgen.import_pandapower(path).case.name == "net"
    assert not (tmp_path / "ran").exists()

    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        table = whole["_object"][
            rng.choice(["bus", "line", "trafo", "switch", "load", "storage", "ext_grid"])
        ]
        frame = json.loads(clean := table["_object"])
        row = frame["data"][rng.integers(len(frame["data"]))]
        row[rng.integers(len(row))] = [None, 0, -1, 1e300, "x", [], {}, True][rng.integers(8)]
        table["_object"] = json.dumps(frame)
        path.write_text(json.dumps(whole))
        table["_object"] = clean
        try:
            vppgen.import_pandapower(path)
        except vppgen.InputError:
            refused += 1
    assert 50 < refused < 250


def by_id(rows):
    return {row.id: row for row in rows}


@pytest.mark.parametrize(
    ("name", "buses", "demand_kw", "source", "error"),
    [
        ("LV/111-1_2_5", 99, 267.366, "113", 4e-6),
        ("LV/111-1_1_4", 143, 106.157, "145", 4e-6),
        ("LV/111-2_0_3", 164, 107.555, "101", 4e-6),
        ("LV/111-3_0_4", 212, 151.677, "32", 4e-6),
        ("LV/111-2_1_5", 247, 477.392, "297", 4e-6),
        ("MV/3_0", 97, 12223.655, "41", 6e-5),
        ("MV/1_0", 158, 16183.723, "131", 6e-5),
    ],
)
def test_swiss_grids(name, buses, demand_kw, source, error):
    nodes = real_data(f"swiss-pdg/{name}_nodes")
    case = vppgen.import_swiss_pdg(nodes).case
    assert (len(case.network.buses), case.network.pcc_bus) == (buses, source)
    assert sum(load.p_kw for load in case.loads) == pytest.approx(demand_kw, abs=6e-4)
    features = (own["properties"] for own in json.loads(nodes.read_text())["features"])
    stored = {own["osmid"]: own["voltage"] for own in features}
    # The stored voltages count the cables' capacitance, which a case has no field for.
    charging_mvar, kv = dict.fromkeys(stored, 0), case.network.buses[0].nominal_kv
    for edge in json.loads(real_data(f"swiss-pdg/{name}_edges").read_text())["features"]:
        for end in "uv":
            charging_mvar[edge["properties"][end]] += edge["properties"]["b"] * kv**2 / 2
    assert swept_voltages(case, charging_mvar) == pytest.approx(stored, abs=error)
    assert linear_voltages(case) | {source: 1} == pytest.approx(stored, abs=1.5e-3)


def test_swiss_values():
    case = vppgen.import_swiss_pdg(real_data("swiss-pdg/LV"), grid="111-1_2_5").case
    load, line = by_id(case.loads)["load78"], by_id(case.network.branches)["78-79"]
    found = load.p_kw, load.q_kvar, line.r_ohm, line.x_ohm, line.rating_kva
    assert found == pytest.approx((0.677312, 0.169750, 0.00257852, 0.00165025, 145.6), rel=3e-6)
    line = by_id(vppgen.import_swiss_pdg(real_data("swiss-pdg/MV") / "3_0").case.network.branches)[
        "0-1"
    ]
    assert (line.r_ohm, line.x_ohm, line.rating_kva) == pytest.approx(
        (0.048090705, 0.014265108, 4400)
    )
    case = vppgen.import_swiss_pdg(real_data("swiss-pdg/matpower")).case
    line = by_id(case.network.branches)["1-2"]
    assert (case.network.pcc_bus, line.rating_kva) == ("25", None)
    found = by_id(case.loads)["load25"].p_kw, line.r_ohm, line.x_ohm
    assert found == pytest.approx((152.0835, 0.0163205, 0.0104452), rel=5e-6)


def test_riehen(tmp_path):
    folder, prices = (
        real_data("swiss-pdg/riehen-2703-23_0_4-2030"),
        real_data("prices/smard_2024_hourly.csv"),
    )
    chosen = {"day": "2024-05-14", "prices": prices, "price_column": "Schweiz"}
    vppgen.import_swiss_pdg(folder, heat_pump_power="electric", **chosen).write(
        tmp_path / "case.json"
    )
    case = vppgen.load_case(tmp_path / "case.json")
    assert (len(case.network.buses), case.network.pcc_bus) == (178, "97")
    for rows, field, count, total in (
        (case.generators, "p_nom_kw", 49, 316.46),
        (case.batteries, "capacity_kwh", 13, 245.53),
        (case.heat_pumps, "p_max_kw", 48, 686.98),
    ):
        assert (len(rows), round(sum(getattr(row, field) for row in rows), 2)) == (count, total)
    assert sum(load.p_kw for load in case.loads) == pytest.approx(388.562, abs=6e-4)
    store, pump = by_id(case.batteries)["battery155"], by_id(case.heat_pumps)["heat_pump18"]
    found = (
        store.capacity_kwh,
        store.p_charge_kw,
        pump.capacitance_kwh_per_k,
        pump.resistance_k_per_kw,
    )
    assert found == pytest.approx((4.88535, 1.95414, 24.75, 2.42006), rel=3e-6)
    assert by_id(case.generators)["pv1"].p_nom_kw == pytest.approx(4.67642)
    output_kw = sum(
        own.p_nom_kw * np.array(case.profiles[own.profile][8:12]) for own in case.generators
    )
    assert output_kw / 316.46 == pytest.approx([0.272, 0.344, 0.395, 0.417], abs=5e-4)
    assert case.profiles[pump.ambient_c][8:12] == (11.6, 13.9, 14.9, 15.9)

    local = vppgen.import_swiss_pdg(folder, timezone="Europe/Zurich", **chosen).case
    assert local.market.price_per_mwh[8:12] == (42.96, 14.17, 0.08, -1.25)
    assert local.profiles[pump.ambient_c][10] == 11.6
    night = vppgen.import_swiss_pdg(
        folder, timezone="Europe/Zurich", start="00:00", hours=24, **chosen
    )
    assert "repeat the chosen day's" in " ".join(night.notes)
    assert vppgen.solve(local, quantity_kw=5).status == "optimal"


def test_swiss_tables_of_our_own(tmp_path):
    """MATPOWER's buses count from 1, the tables' nodes from 0, and those cover other grids too."""
    hours = ",".join(f"05-14 {hour:02}:00:00" for hour in range(24))
    files = {
        "7-1_0_1_bus_data.csv": "BUS_I,BUS_TYPE,Pd,Qd,baseKV,Vmax,Vmin\n"
        "1,3,0,0,0.4,1.1,0.9\n2,1,0.01,0,0.4,1.1,0.9",
        "7-1_0_1_branch_data.csv": "F_BUS,T_BUS,BR_R,BR_X,RATE_A,TAP,BR_STATUS\n2,1,10,5,0,0,1",
        "LV_P_installed.csv": "LV_grid,LV_osmid,P_installed_kW\n7-1_0_1,1,8\n9-1_0_1,5,99",
        "LV_generation.csv": f"LV_grid,LV_osmid,{hours}\n7-1_0_1,1{',2' * 24}",
        "LV_basicload_shares.csv": "LV_grid,LV_osmid,Commercial_demand_share,"
        "Residential_demand_share\n7-1_0_1,1,0.25,0.75",
        "Commercial_profiles.csv": f"BFS_municipality_code,{hours}\n7{',1' * 24}",
        "Residential_profiles.csv": f"BFS_municipality_code,{hours}\n7{',0.5' * 24}",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    case = vppgen.import_swiss_pdg(tmp_path, day="05-14", transformer_kva=630).case
    ((roof,), (load,)) = case.generators, case.loads
    assert (roof.bus, case.profiles[roof.profile][8], case.profiles[load.profile][8]) == (
        "2",
        0.25,
        0.625,
    )
    assert [own.rating_kva for own in case.network.branches] == [None, 630]
    assert case.network.branches[0].r_ohm == pytest.approx(0.016)
    with pytest.raises(vppgen.InputError, match="has no 05-15, only 05-14"):
        vppgen.import_swiss_pdg(tmp_path, day="05-15")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"generators.barn_roof.p_nom_kw": 15000}, r"barn_roof \(15000\) is unusual: W for kW"),
        ({"generators.barn_roof.p_nom_kw": 0.015}, "MW for kW"),
        ({"batteries.cellar.p_charge_kw": 1500}, "W for kW"),
        ({"ev_sessions.van.capacity_kwh": 60000}, "Wh for kWh"),
        ({"network.buses.farm.nominal_kv": 400}, "V for kV"),
        ({"profiles.sun": [50, 60, 70, 60]}, "not kW or percent"),
        ({"market.price_per_mwh": 0.08}, "per kWh for per MWh"),
        ({"uncertainty.load.std": 10}, "percent for a share"),
    ],
)
def test_unit_slips(changes, words, recwarn):
    vppgen.load_case(STREET)
    assert not recwarn
    with pytest.warns(vppgen.CaseWarning, match=words):
        vppgen.load_case(STREET, changes)


@pytest.mark.parametrize(
    ("branch", "words"),
    [
        ({"r_ohm": 0, "rating_kva": 145}, "line12 carries 190 kVA of 145 at 11:00"),
        ({"r_ohm": 0.1}, "bus hall is at 0.8732 p.u., under its limit of 0.9, at 11:00"),
    ],
)
def test_an_infeasible_forecast_names_its_limit(branch, words):
    network = {
        "pcc_bus": "grid",
        "buses": [{"id": name, "nominal_kv": 0.4} for name in ("grid", "hall")],
        "branches": [{"id": "line12", "from_bus": "grid", "to_bus": "hall", "x_ohm": 0} | branch],
    }
    loads = [{"id": "ovens", "bus": "hall", "p_kw": 200, "profile": [0.5, 1]}]
    case = solar_plant(
        network=network, loads=loads, generators=[{"id": "pv", "bus": "hall", "p_nom_kw": 10}]
    )
    with pytest.raises(vppgen.InfeasibleError, match=words):
        vppgen.estimate_capacity(case, samples=10)
    assert vppgen.solve(case, quantity_kw=1).reasons == (words,)


def test_a_heat_pump_whose_limits_yield_is_named():
    pump = {"p_min_kw": 40, "p_max_kw": 40, "t_min_c": 20.9, "t_max_c": 21.1}
    case = vppgen.load_case(
        STREET, {"network": None} | {f"heat_pumps.0.{key}": own for key, own in pump.items()}
    )
    (warning,) = vppgen.solve(case).warnings
    assert "the temperature limits of house_heating" in warning
