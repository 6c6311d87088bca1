"""Plants with a dispatch, for the tests of splitting and delivering."""

import numpy as np

import vppgen
from vppgen.model.plant import compile_plant
from vppgen.operation.dispatch import dispatch_of
from vppgen.settings import CapacitySettings, Settings


def dispatched(case, awarded_kw):
    plant = compile_plant(vppgen.load_case(case))
    awarded_kw = np.resize(np.array(awarded_kw, float), len(plant.lots))
    return plant, dispatch_of(
        plant,
        awarded_kw,
        Settings.of(CapacitySettings(method="monte-carlo", samples=40), workers=1),
    )


def pump(name="pump", **changes):
    building = {"resistance_k_per_kw": 5, "capacitance_kwh_per_k": 15, "ambient_c": 5}
    comfort = {"t_min_c": 20, "t_max_c": 22, "t_target_c": 21}
    return {"id": name, "bus": "pool", "p_max_kw": 3, "cop": 3} | building | comfort | changes
