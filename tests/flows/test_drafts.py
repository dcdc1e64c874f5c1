import json

import pandas as pd
import pytest

from tasks.site.load import load_site
from tests.support import cli, meter

pytestmark = pytest.mark.slow


@pytest.fixture
def exports(tmp_path):
    readings = meter(zone="Europe/Berlin").tz_localize(None)
    register = (40_000 + readings["power"].abs().cumsum()).round(2).rename('Import "A" (kWh)')
    pd.concat([register, readings["heat"].rename("Heat [MW]") / 1e3], axis=1).to_csv(
        tmp_path / "my meter.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    )
    prices = {
        "time": list(readings.index.astype(str)),
        "price_sek_per_mwh": list(readings["price"]),
    }
    (tmp_path / "prices.json").write_text(json.dumps(prices))
    return tmp_path / "my meter.csv", tmp_path / "prices.json"


@pytest.mark.parametrize("model", ["microgrid", "turbine"])
def test_a_draft_reads_the_users_files(model, exports, tmp_path):
    cli("init", model, tmp_path / "site", "--from", *exports, "--timezone=Europe/Berlin")
    site = load_site(path := tmp_path / "site/site.toml")
    assert {name: (own.unit.lower(), own.cumulative) for name, own in site.series.items()} == {
        "power": ("kwh", True),
        "heat": ("mw", False),
        "price": ("sek/mwh", False),
    }
    assert "# Guess: dates are day-first" in path.read_text()
    cli("run", path, "--date=2025-01-20", "--method=nominal", "--no-prefect")
    assert (
        "exists already" in cli("init", model, tmp_path / "site", "--from", *exports, code=2).stderr
    )


@pytest.mark.parametrize("model", ["district", "hydrothermal"])
def test_a_draft_asks_for_the_tables_that_only_the_user_can_write(model, exports, tmp_path):
    meter()["power"].rename("River (m3/s)").to_csv(gauge := tmp_path / "gauge.csv")
    cli("init", model, tmp_path / "site", "--from", *exports, gauge)
    assert ".csv cannot be read" in " ".join(
        cli("check", tmp_path / "site/site.toml", code=2).stderr.split()
    )
