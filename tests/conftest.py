"""What every run of the tests begins with."""

import gc
import os
from contextlib import suppress
from unittest import mock

import pytest

# As the command line does, and for its reasons. NumPy is not imported yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    """Fills Numba's cache while the workers collect, as each would else compile for itself."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        return
    # What fails here is for the tests to report.
    with suppress(Exception):
        import vppgen
        from tests.support import STREET

        # Taken for a large pool, it also needs the code of the crash basis.
        with mock.patch("vppgen.solvers.blocks.layout.MANY_BLOCKS", 0):
            vppgen.supply_curve(STREET, max_quantity_kw=5, samples=20, steps=100, workers=1)
