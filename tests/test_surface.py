import re

from tests.surface import STORED, surface


def test_the_public_surface_is_the_stored_one():
    stored, current = set(STORED.read_text("utf-8").splitlines()), set(surface())
    # An argument that was required may gain a default.
    kept = current | {re.sub(r"=.*\)$", ")", line) for line in current}
    assert not stored - kept, "programs written against a release would break"
    assert not current - stored, "if these are meant to be public, run `python -m tests.surface`"
