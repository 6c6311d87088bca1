"""Each field of a pandapower net is read as pandapower reads it, or listed, or refused."""

import copy
import os
from pathlib import Path

import numpy as np
import pytest

import vppgen
from tests.readers.grids.power_flow import swept
from tests.readers.grids.random_nets import random_net

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")

NETS = Path(__file__).with_name("nets")
SEEDS = int(os.environ.get("VPPGEN_TEST_SEEDS", 8))
UP = {"product.direction": "up"}


def imported_and_capacity_kw(name, overrides, tmp_path):
    imported = vppgen.import_pandapower(NETS / f"{name}.json", overrides=overrides)
    imported.write(tmp_path / "case.json")
    return imported, vppgen.solve(tmp_path / "case.json").capacity_kw


def test_a_tap_without_a_neutral_position_is_ignored(tmp_path):
    imported, capacity_kw = imported_and_capacity_kw("tap-without-neutral", UP, tmp_path)
    assert {own.ratio for own in imported.case.network.branches} == {1}
    assert capacity_kw == pytest.approx((1.1**2 - 1) * 1000 * 0.4**2 / (2 * 0.204))
    assert "trafo0 has no tap_neutral" in " ".join(imported.notes)


def test_the_external_grid_limits_the_exchange(tmp_path):
    imported, capacity_kw = imported_and_capacity_kw("exchange-limit-dropped", UP, tmp_path)
    assert (imported.case.network.import_limit_kw, capacity_kw) == pytest.approx((200, 30))


def test_simbench_batteries_charge_at_their_rating(tmp_path):
    product = {"product.direction": "down", "product.sustain_minutes": 15}
    imported, capacity_kw = imported_and_capacity_kw("simbench-battery-dead", product, tmp_path)
    assert capacity_kw == pytest.approx(20)
    assert "charge at their rating" in " ".join(imported.notes)


def test_a_symmetric_impedance_is_a_branch(tmp_path):
    imported, capacity_kw = imported_and_capacity_kw("matpower-impedance", UP, tmp_path)
    (branch,) = (own for own in imported.case.network.branches if own.from_bus == "0")
    assert (branch.to_bus, capacity_kw) == ("1", pytest.approx(500))
    assert (branch.r_ohm, branch.x_ohm) == pytest.approx((0.04464, 0.96481), abs=1e-5)


def voltages_pu(pp, net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=30)
    return net.res_bus.vm_pu.to_numpy(copy=True)


def flow_of(case):
    """With shunts as the admittances that they are in pandapower."""
    shunts = [own for own in case.loads if own.id.startswith("shunt")]
    charging_mvar = dict.fromkeys((own.bus for own in shunts), 0j)
    for own in shunts:
        charging_mvar[own.bus] -= complex(own.q_kvar, own.p_kw) / 1000
    loads = [own for own in case.loads if own not in shunts]
    return swept(case.model_copy(update={"loads": loads}), charging_mvar)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_random_nets_have_pandapowers_power_flow(pp, seed):
    net = random_net(pp, seed)
    case = vppgen.import_pandapower(net).case
    voltage, current = flow_of(case)
    found = [abs(voltage[str(bus)]) for bus in net.bus.index]
    assert found == pytest.approx(voltages_pu(pp, net), abs=1e-8)
    import_mva = voltage["0"] * current["0"].conjugate()
    expected = net.res_ext_grid.loc[0]
    assert import_mva == pytest.approx(complex(expected.p_mw, expected.q_mvar), abs=1e-8)
    # The last bus hangs on lines alone, unless an impedance is beside them.
    (last,) = (own for own in case.network.branches if "5" in (own.from_bus, own.to_bus))
    if "impedance" not in last.id:
        lines = [int(name.removeprefix("line")) for name in last.id.split("+")]
        loading_percent = 1e5 * abs(current["5"]) / last.rating_kva
        assert loading_percent == pytest.approx(net.res_line.loading_percent[lines].max(), abs=1e-4)


def tabled_net(pp):
    """Two transformers side by side, on one tap table."""
    net = random_net(pp, 0)
    net.trafo = net.trafo.loc[[0, 0]].reset_index(drop=True)
    net.trafo = net.trafo.assign(tap_dependency_table=True, tap_side="hv", tap_pos=0.0)
    net.trafo = net.trafo.assign(tap_neutral=0.0, tap2_pos=0.0, tap2_neutral=0.0)
    return net


def test_step_tables_and_options_are_read_from_files(pp, tmp_path):
    net = tabled_net(pp)
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -0.5, np.inf
    net.user_pf_options = {"distributed_slack": True}
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.to_excel(net, str(tmp_path / "net.xlsx"))
    expected = voltages_pu(pp, tabled_net(pp))
    for name in ("net.json", "net.xlsx"):
        imported = vppgen.import_pandapower(tmp_path / name)
        voltage, network = flow_of(imported.case)[0], imported.case.network
        assert [abs(voltage[str(at)]) for at in net.bus.index] == pytest.approx(expected, abs=1e-8)
        assert (network.export_limit_kw, network.import_limit_kw) == (500, None)
        assert "user_pf_options: distributed_slack" in " ".join(imported.notes)


STEPPED = {"tap_dependency_table": False, "tap_step_percent": 0.0, "tap_step_degree": 2.0}


@pytest.mark.parametrize(
    ("table", "changes", "words"),
    [
        ("trafo", {"shift_degree": [0, 30]}, "trafo0 and trafo1 in parallel with unequal phase"),
        ("trafo", STEPPED | {"tap_changer_type": "Ideal", "tap_pos": [0, 1]}, "unequal phase"),
        ("trafo", {"vn_lv_kv": [0.4, 0.41]}, "unequal ratio"),
        ("trafo", {"tap_pos": [0, 1]}, "different steps of one tap table"),
        ("trafo", {"tap_pos": 7}, r"0 rows in trafo_characteristic_table .* tap_pos \(7\)"),
        ("trafo", {"tap_dependent_impedance": True}, "tap_dependent_impedance in trafo 0"),
        ("shunt", {"step": 7}, "0 rows in shunt_characteristic_table for shunt1"),
        ("impedance", {"xtf_pu": 9}, "impedance0, .* not symmetric"),
    ],
)
def test_what_a_case_cannot_hold_is_refused(pp, table, changes, words):
    net = tabled_net(pp)
    net[table] = net[table].assign(**changes)
    with pytest.raises(vppgen.InputError, match=words):
        vppgen.import_pandapower(net)


@pytest.mark.parametrize(("is_shifter", "ratio"), [(False, 1.05), (True, 1)])
def test_a_tap_of_pandapower_2(pp, is_shifter, ratio):
    net = tabled_net(pp)
    net.trafo = net.trafo.drop(columns=["tap_changer_type", "tap_dependency_table"]).assign(
        tap_phase_shifter=is_shifter, tap_pos=2, tap_step_percent=2.5, tap_step_degree=0
    )
    net.trafo = net.trafo.assign(vn_hv_kv=20.0, vn_lv_kv=0.4)
    branches = vppgen.import_pandapower(net).case.network.branches
    assert max(own.ratio for own in branches) == ratio


def test_a_full_turn_is_no_shift_and_a_bypassed_shift_is_a_loop(pp):
    net = tabled_net(pp)
    net.trafo["shift_degree"] = [330, -30]
    assert "became one: trafo0+trafo1" in " ".join(vppgen.import_pandapower(net).notes)
    net.trafo = net.trafo.assign(tap_dependency_table=False, vn_hv_kv=20.0, vn_lv_kv=0.4)
    net.switch.loc[1] = dict(net.switch.loc[0]) | {"bus": 0, "element": 1, "z_ohm": 0.0}
    with pytest.raises(vppgen.InputError, match="closes a loop"):
        vppgen.import_pandapower(net)


def test_dropped_fields_are_listed_only_where_they_are_set(pp):
    net = random_net(pp, 0)
    assert "Left out the" not in " ".join(vppgen.import_pandapower(net).notes)
    net.ext_grid = net.ext_grid.assign(min_p_mw=0.01, max_q_mvar=0.0, controllable=True)
    net.load["controllable"] = True
    net.line.loc[0, "c_nf_per_km"] = net.trafo.loc[0, "pfe_kw"] = 1.0
    net.impedance.loc[0, "bt_pu"] = net.load.loc[0, "const_z_q_percent"] = 1.0
    net.sgen["min_p_mw"] = [0.001, 0]
    pp.create_storage(net, 1, 0, 0.04, soc_percent=50, min_p_mw=-0.02, max_p_mw=0)
    net.storage = net.storage.assign(controllable=False, efficiency_percent=80)
    pp.create_poly_cost(net, 0, "sgen", 30)
    imported = vppgen.import_pandapower(net)
    assert (imported.case.network.export_limit_kw, imported.case.batteries[0].p_charge_kw) == (0, 0)
    for words in (
        "(c_nf_per_km): line0.",
        "(pfe_kw): trafo0.",
        "(bt_pu): impedance0.",
        "(const_z_q_percent): load0.",
        "(min_p_mw): ext_grid0.",
        "(max_q_mvar): ext_grid0.",
        "(controllable): ext_grid0.",
        "(controllable): load0, load2.",
        "(min_p_mw): sgen0.",
        "(controllable): storage0.",
        "(efficiency_percent): storage0.",
        "(poly_cost): sgen0.",
        "storage0 can do nothing",
    ):
        assert words in " ".join(imported.notes)


@pytest.mark.slow
def test_no_column_moves_pandapowers_voltages_in_silence(pp):
    """Goes by pandapower's own tables, so it also meets the columns of a later version."""
    net = random_net(pp, 1)
    pp.create_gen(net, 2, 0.01, vm_pu=1.01)
    pp.create_storage(net, 1, 0.0, 0.04, soc_percent=50, sn_mva=0.02)
    before, voltages = vppgen.import_pandapower(net), voltages_pu(pp, copy.deepcopy(net))
    moved, silent = [], []
    for table, frame in net.items():
        if table.startswith(("_", "res_")) or getattr(frame, "empty", True):
            continue
        for column in frame.select_dtypes([float, bool]):
            changed, old = copy.deepcopy(net), frame[column]
            changed[table][column] = ~old if old.dtype == bool else 1.01 * old.fillna(0) + 0.01
            try:
                after = vppgen.import_pandapower(changed)
            except vppgen.InputError:
                continue
            if after.case != before.case:
                moved.append(column)
                continue
            is_listed = any(column in note for note in after.notes if table in note)
            if not is_listed and voltages_pu(pp, changed) != pytest.approx(voltages, abs=1e-9):
                silent.append(f"{table}.{column}")
    assert (silent, len(moved) > 40) == ([], True)
