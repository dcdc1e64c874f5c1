import tomllib

from tests.support import ROOT, cli


def test_a_missing_site_is_named():
    """Some versions of Typer pass None instead."""
    assert "missing argument" in cli("run", code=2).output.lower()


def test_an_option_without_effect_is_named(tmp_path):
    said = cli("init", "turbine", tmp_path, "--timezone=UTC").stderr
    assert "--timezone has no effect without --from" in said
    said = cli("export", tmp_path / "site.toml", "--snapshot=a", "--view=plans", code=2).stderr
    assert "--view has no effect with --snapshot" in said


def test_the_version_is_the_projects():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version").stdout == f"hedgewatt {declared}\n"
