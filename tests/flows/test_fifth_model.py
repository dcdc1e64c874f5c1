import tomllib

import pandas as pd
import pytest

from tasks.models import MODELS
from tests.support import ROOT, Example, backfill, cli


def test_a_model_is_one_folder_and_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(MODELS, "toy", "tests.toy_model")
    toy = Example("toy", tmp_path)
    power = pd.read_csv(tmp_path / "meter.csv", comment="#", index_col=0, parse_dates=True).power_kw

    results = toy.run("2025-01-20")
    assert results["hindsight"]["realised_cost"] == pytest.approx(0.1 * power["2025-01-20"].sum())
    assert results["safe"]["objective"] > results["nominal"]["objective"]

    printed = backfill(toy, "2025-01-21", "2025-01-23", "--method=safe", "--method=auto")
    assert (printed["planned"], printed["failed"]) == (6, 0)
    states = "SELECT max(end_state->>'days_planned') FROM plan_revisions WHERE method = 'safe'"
    assert toy.sql(states) == [("4",)]

    over_range, last_day = cli("report", toy.path).stdout.split()
    assert "safe" in (tmp_path / over_range).read_text()
    assert "Bought ahead" in (tmp_path / last_day).read_text()


def test_the_import_contracts_name_every_model():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    named = {contract["name"]: contract for contract in contracts["contracts"]}
    assert named["No model knows another"]["modules"] == list(MODELS.values())
    forbidden = named["The stages know no model's solver"]["forbidden_modules"]
    assert forbidden == [f"solvers.{name}" for name in MODELS]


@pytest.mark.parametrize("kind", ["budget", "var"])
def test_a_set_of_another_model_is_refused_before_its_keys_are_checked(site, kind):
    site.add(f'[method.other]\nuncertainty = {{ kind = "{kind}" }}')
    assert f"the turbine model does not take '{kind}'" in site.refusal()
