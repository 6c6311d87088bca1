from tests.surface import STORED, surface


def test_the_public_surface_is_the_stored_one():
    stored, current = set(STORED.read_text("utf-8").splitlines()), set(surface())
    assert not stored - current, "programs written against a release would break"
    assert not current - stored, "if these are meant to be public, run `python -m tests.surface`"
