"""A case's grid in pandapower."""

import warnings
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.grid import Network

# Newton's method needs some reactance even in a switch. Per unit on 1 MVA.
_LEAST_REACTANCE = 1e-7


class Flow(NamedTuple):
    export_kw: float
    voltages_pu: Floats
    loads_kva: Floats
    """Each branch's larger current, as the power that it would carry at nominal voltage."""


class PowerFlow:
    def __init__(self, network: Network) -> None:
        import pandapower as pp

        place = {bus.id: at for at, bus in enumerate(network.buses)}
        kv = np.array([bus.nominal_kv for bus in network.buses])
        self.starts = np.array([place[own.from_bus] for own in network.branches])
        self.ends = np.array([place[own.to_bus] for own in network.branches])
        r_pu, x_pu = (
            np.array([(own.r_ohm, own.x_ohm) for own in network.branches]).T / kv[self.ends] ** 2
        )
        x_pu = np.copysign(np.maximum(abs(x_pu), _LEAST_REACTANCE + 1e-6 * r_pu), x_pu)

        self._net = net = pp.create_empty_network()
        pp.create_buses(net, len(kv), kv)
        pp.create_ext_grid(net, place[network.root], network.pcc_voltage_pu)
        pp.create_sgens(net, np.arange(len(kv)), 0.0)
        # A line is a transformer of ratio 1, so one kind of element serves for all.
        pp.create_transformers_from_parameters(
            net,
            self.starts,
            self.ends,
            sn_mva=1.0,
            vn_hv_kv=kv[self.starts] * [own.ratio for own in network.branches],
            vn_lv_kv=kv[self.ends],
            vkr_percent=100 * r_pu,
            vk_percent=100 * np.copysign(np.hypot(r_pu, x_pu), x_pu),
            pfe_kw=0.0,
            i0_percent=0.0,
        )

    def solve(self, injected_kva: np.ndarray) -> Flow | None:
        """None if it does not converge."""
        import pandapower as pp

        net = self._net
        net.sgen["p_mw"], net.sgen["q_mvar"] = injected_kva.real / 1000, injected_kva.imag / 1000
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pp.runpp(net, init="flat", numba=False, max_iteration=30, tolerance_mva=1e-7)
        except pp.LoadflowNotConverged:
            return None
        own = net.res_trafo
        loads = (
            np.hypot(own[f"p_{end}_mw"], own[f"q_{end}_mvar"]) / own[f"vm_{end}_pu"]
            for end in ("hv", "lv")
        )
        export_kw = -1000 * float(net.res_ext_grid.p_mw.iloc[0])
        return Flow(
            export_kw,
            net.res_bus.vm_pu.to_numpy(copy=True),
            1000 * np.array(list(loads)).max(axis=0),
        )
