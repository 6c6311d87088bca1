import pytest

from tests.tools import require


@pytest.fixture(scope="session")
def pp():
    require("pandapower")
    import pandapower
    import pandapower.networks

    return pandapower
