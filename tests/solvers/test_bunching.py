"""Whatever a few bases give for a sample is its optimum."""

import numpy as np
import pytest

import vppgen
from tests.support import behind_a_cable, solar_plant
from vppgen.compiled import plant_of
from vppgen.solvers.bunching import Bunches

CLOUDS = {"generation": {"distribution": "normal", "std": 0.3, "correlation_hours": 1}}
BATTERY = {"id": "b", "bus": "roof", "capacity_kwh": 9, "p_charge_kw": 4, "p_discharge_kw": 4}


@pytest.mark.parametrize(
    ("case", "least_served"),
    [
        (solar_plant(uncertainty=CLOUDS), 25),
        (behind_a_cable(45, uncertainty=CLOUDS), 25),
        (solar_plant(uncertainty=CLOUDS, batteries=[BATTERY]), 1),
    ],
    ids=["roofs", "cable", "battery"],
)
def test_against_the_solver(case, least_served):
    plant = plant_of(model := vppgen.compile_case(case))
    bunches = Bunches(plant.program, plant.parameters(plant.space.latin_hypercube(100, 0)))
    samples = plant.space.latin_hypercube(25, 1)
    found = bunches.values(plant.parameters(samples))
    served = np.flatnonzero(~np.isnan(found))
    assert len(served) >= least_served
    for at in served:
        solved = vppgen.solve(model, plant.space.record(samples, at), gap=0)
        assert -found[at] == pytest.approx(solved.capacity_kw, abs=1e-6)
