"""Radial pandapower nets with every kind of element that the importer reads.

Tables are filled directly, since pandapower's own functions take ten times as long.
"""

import copy
from collections import defaultdict
from functools import cache

import numpy as np

_LINE = {"c_nf_per_km": 0.0, "g_us_per_km": 0.0, "df": 1.0}
_NO_SHARES = {f"const_{kind}{part}_percent": 0.0 for kind in "zi" for part in ("", "_p", "_q")}
_STEPS = range(-2, 3)


@cache
def _empty_net(pp):
    return pp.create_empty_network()


class _Rows:
    def __init__(self, seed):
        self.rng, self.tables = np.random.default_rng(seed), defaultdict(list)

    def add(self, table, **fields):
        self.tables[table].append({"in_service": True} | fields)
        return len(self.tables[table]) - 1

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def near(self, value):
        return value * self.rng.uniform(0.6, 1.4)

    def tap(self, name):
        kind = self.pick("Ratio", "Ratio", "Symmetrical", "Ideal", "Tabular", None)
        percent, degrees = self.pick((1.5, np.nan), (np.nan, 2.0))
        fields = {
            "changer_type": kind,
            "side": self.pick("hv", "hv", "lv", "lv", None),
            "pos": float(self.pick(*_STEPS)),
            "neutral": self.pick(0.0, 1.0, 0.0 if kind == "Ideal" else np.nan),
            "step_percent": percent if kind == "Ideal" else self.pick(1.5, -1.0, 2.0, np.nan),
            "step_degree": degrees if kind == "Ideal" else self.pick(np.nan, 0.0, 30.0),
        }
        return {f"{name}_{key}": own for key, own in fields.items()}

    def transformers(self, high, low):
        number = len(self.tables["trafo"])
        shared = self.tap("tap") | self.tap("tap2")
        shared |= {"tap_dependency_table": self.pick(True, False, False)}
        shared |= {"id_characteristic_table": number, "shift_degree": self.pick(0.0, 150.0)}
        shared |= {"vn_hv_kv": self.pick(20.0, 20.5), "vn_lv_kv": self.pick(0.4, 0.41)}
        shared |= {"hv_bus": high, "lv_bus": low, "pfe_kw": 0.0, "i0_percent": 0.0, "df": 1.0}
        for _ in range(self.pick(1, 2)):
            size = {"sn_mva": self.near(0.4), "parallel": self.pick(1, 2)}
            self.add("trafo", vk_percent=self.near(5), vkr_percent=self.near(1), **size, **shared)
        for step in _STEPS:
            row = {"id_characteristic": number, "step": step, "angle_deg": self.near(1)}
            row |= {"voltage_ratio": 1 + self.near(0.02) * (step + 0.5)}
            row |= {"vk_percent": self.near(5), "vkr_percent": self.near(1)}
            self.tables["trafo_characteristic_table"].append(row)

    def link(self, table, one, other):
        start, end = self.pick((one, other), (other, one))
        kv = self.tables["bus"][start]["vn_kv"]
        r_pu, x_pu, mva = self.near(0.1), self.near(0.1), self.near(2)
        if table == "line":
            row = {"r_ohm_per_km": r_pu * kv**2, "x_ohm_per_km": x_pu * kv**2, **_LINE}
            row |= {"length_km": self.near(1), "parallel": self.pick(1, 2), "max_i_ka": mva / kv}
            self.add(table, from_bus=start, to_bus=end, **row)
        elif table == "impedance":
            row = {"rft_pu": r_pu, "rtf_pu": r_pu, "xft_pu": x_pu, "xtf_pu": x_pu, "sn_mva": mva}
            row |= dict.fromkeys(("gf_pu", "bf_pu", "gt_pu", "bt_pu"), 0.0)
            self.add(table, from_bus=start, to_bus=end, **row)
        else:
            z_ohm = self.pick(0.0, r_pu * kv**2)
            self.add(table, bus=start, element=end, et="b", closed=True, z_ohm=z_ohm, in_ka=np.nan)

    def devices(self, buses):
        def power(*parts):
            return {
                name: self.near(most)
                for part in parts
                for name, most in ((f"p{part}_mw", 0.01), (f"q{part}_mvar", 0.004))
            }

        def add(table, **fields):
            self.add(table, bus=self.pick(*buses), scaling=self.near(1), **fields)

        add("load", **power(""), **_NO_SHARES)
        add("load", **power(""), **_NO_SHARES, in_service=False)
        add("sgen", p_mw=self.near(0.03), q_mvar=0.0)
        add("sgen", p_mw=-self.near(0.01), q_mvar=self.near(0.01))
        add("asymmetric_load", **power("_a", "_b", "_c"))
        add("asymmetric_sgen", **power("_a", "_b", "_c") | {f"q_{at}_mvar": 0.0 for at in "abc"})
        add("ward", **power("s"), pz_mw=0.0, qz_mvar=0.0)
        shares = {"loading_percent": self.near(70), "efficiency_percent": self.near(70)}
        add("motor", pn_mech_mw=self.near(0.01), cos_phi=self.near(0.7), **shares)
        for number in range(2):
            table = {"step_dependency_table": bool(number)}
            table["id_characteristic_table"] = 1 if number else None
            add("shunt", **power(""), vn_kv=self.pick(0.4, 0.42), step=self.pick(1, 2), **table)
        for step in (1, 2, 3):
            row = {"id_characteristic": 1, "step": step} | power("")
            self.tables["shunt_characteristic_table"].append(row)


def random_net(pp, seed):
    """Bus 0 is the source. It feeds bus 1 by transformers, and bus 2 by impedances."""
    import pandas as pd

    rows = _Rows(seed)
    source, *buses = (rows.add("bus", vn_kv=kv) for kv in (20.0, 0.4, 0.4, 0.4, 0.4, 0.41))
    rows.add("ext_grid", bus=source, vm_pu=1 + rows.near(0.01), va_degree=0.0, slack_weight=1.0)
    rows.transformers(source, buses[0])
    for _ in range(rows.pick(1, 2)):
        rows.link("impedance", source, buses[1])
    rows.link("switch", buses[0], buses[2])
    for bus, above in ((buses[3], rows.pick(*buses[:3])), (buses[4], buses[3])):
        for table in ("line", *rows.pick((), ("line",), ("impedance",))):
            rows.link(table, above, bus)
    rows.devices([buses[0], *buses[2:]])
    rows.add("load", bus=buses[1], p_mw=0.02, q_mvar=0.01, scaling=1.0, **_NO_SHARES)

    net = copy.deepcopy(_empty_net(pp))
    for table, own in rows.tables.items():
        columns = dict.fromkeys([*own[0], *net.get(table, ())])
        net[table] = pd.DataFrame(own, columns=list(columns))
    net.shunt["id_characteristic_table"] = net.shunt["id_characteristic_table"].astype("Int64")
    return net
