"""The answer of one plain process."""

import json

import pytest

import vppgen
from tests.support import STREET
from vppgen.files import json_text


@pytest.fixture(scope="session")
def expected():
    """The summary of `LONG`."""
    return json.loads(json_text(vppgen.run(STREET, samples=1000, workers=1).summary()))
