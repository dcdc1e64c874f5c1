from tests.support import cli


def test_a_missing_site_is_named():
    """Some versions of Typer pass None instead."""
    assert "missing argument" in cli("run", code=2).output.lower()
