"""A small batch, and what `collect` makes of it."""

import numpy as np
import pytest

import vppgen
from tests.support import STREET

CURVE = {"max_quantity_kw": 24, "steps": 3, "seed": 5}


def street_batch(folder, samples=3, **changes):
    chosen = CURVE | {"relax": True, "expand": True} | changes
    vppgen.compile_case(STREET).write_batch(folder, samples, **chosen)
    return folder


def faults_in(folder, **options):
    with pytest.raises(vppgen.InputError) as caught:
        vppgen.collect(folder, **options)
    return {fault.id: fault.message for fault in caught.value.faults}


def assert_same_curve(found, expected):
    np.testing.assert_allclose(found.prices_per_kw, expected.prices_per_kw, atol=1e-6)
    np.testing.assert_allclose(found.table, expected.table, atol=2e-6)
