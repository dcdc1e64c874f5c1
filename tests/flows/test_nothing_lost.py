import os
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.support import SmallSite, cli, row_counts, sql
from warehouse.sites import TABLES_BY_SITE

pytestmark = pytest.mark.slow

MEASURED = "SELECT time, value FROM observations WHERE quality = 'measured' ORDER BY time"


@pytest.fixture
def site(tmp_path):
    found = SmallSite(
        tmp_path,
        "[grid]\nbuy = 0.2",
        power=lambda t: np.random.default_rng(0).uniform(10, 99, len(t)).round(2),
    )
    found.plan = lambda: (
        cli("run", found.path, "--date=2025-04-01", "--no-prefect", "--method=nominal").stderr
    )
    found.plan()
    found.whole, found.held = found.readings, found.sql(MEASURED)
    return found


@pytest.mark.parametrize("export", ["stray row", "old", "old with blanks", "hole"])
def test_a_file_replaces_only_the_stretches_that_it_covers(site, export):
    stray = pd.DataFrame({"power": [1.0]}, pd.DatetimeIndex(["2000-01-01"], tz="UTC", name="time"))
    site.save(
        {
            "stray row": pd.concat([stray, site.whole.loc["2025-04-03":]]),
            "old": site.whole.loc[:"2025-03-20"],
            "old with blanks": site.whole.loc[:"2025-03-20"].reindex(site.whole.index),
            "hole": site.whole.drop(site.whole.loc["2025-03-25":"2025-04-01"].index),
        }[export]
    )
    site.plan()
    assert site.sql(MEASURED)[-len(site.held) :] == site.held and site.costs()[0] is not None


@pytest.mark.parametrize("bytes_lost", [2, 5, 7, 20])
def test_a_half_written_file_stores_no_cut_off_number(site, bytes_lost):
    with (site.folder / "meter.csv").open("a") as file:
        file.write("2025-04-05 00:00:00+00:00,45.67\n"[:-bytes_lost])
    assert "looks cut off" in site.plan()
    assert site.sql(MEASURED) == site.held


def test_a_whole_file_needs_no_final_line_break(tmp_path):
    site = SmallSite(tmp_path, "[grid]\nbuy = 0.2", last="2025-04-01", power=12.5)
    (tmp_path / "meter.csv").write_text((tmp_path / "meter.csv").read_text().rstrip())
    assert site.run("2025-04-01")["nominal"]["realised_cost"] == pytest.approx(60)


def test_renaming_a_data_file_keeps_its_history(site):
    site.whole.loc["2025-04-04":].to_csv(site.folder / "new name.csv")
    site.edit("meter.csv", "new name.csv")
    site.plan()
    assert site.sql(MEASURED) == site.held


def test_imports_are_undone_one_by_one(site):
    site.save(site.whole * 2), site.plan()
    doubled = site.sql(MEASURED)
    site.save(site.whole.shift(3, "D") * 3), site.plan()
    cli("undo", site.path)
    assert site.sql(MEASURED) == doubled
    assert "456 reading(s)" in cli("undo", site.path, "--series=power").stdout
    assert site.sql(MEASURED) == site.held
    cli("undo", site.path)
    assert site.sql(MEASURED) == [] and "left to undo" in cli("undo", site.path, code=2).stderr
    site.save(site.whole), site.plan()
    assert site.sql(MEASURED) == site.held


def test_a_renamed_site_keeps_its_plans_and_files(site):
    before = row_counts(site.warehouse)
    cli("rename", site.path, 'Zoë\'s "mill"')
    site.plan()
    assert row_counts(site.warehouse) == before
    assert site.sql("SELECT DISTINCT site FROM plans") == [('Zoë\'s "mill"',)]
    assert not list(site.folder.glob("*/small*"))
    tables = site.sql(
        "SELECT table_name FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_name) "
        "WHERE column_name = 'site'"
    )
    assert {name for (name,) in tables} == set(TABLES_BY_SITE)


def test_a_second_site_cannot_take_a_name_but_a_moved_one_keeps_it(site):
    other = shutil.copy(site.path, site.folder / "other.toml")
    arguments = "run", other, "--date=2025-04-02", "--no-prefect"
    assert "the name 'small' belongs to" in cli(*arguments, code=2).stderr
    site.path.unlink()
    cli(*arguments)
    assert sql(site.warehouse, "FROM site_files") == [("small", "other.toml")]


def test_retention_removes_only_old_files_of_its_own(site):
    mine = site.folder / "exports/small/2025-04-01 notes.txt"
    old_copy = site.folder / ".hedgewatt/cache/old.download"
    mine.touch(), old_copy.touch(), os.utime(old_copy, (0, 0))
    site.add('[retention]\nexports = "30d"\nreports = "30d"\ncache = "30d"')
    site.run("2025-04-02", "--method=nominal")
    kept = sorted(
        path.name
        for folder in ("exports/small", "reports")
        for path in (site.folder / folder).iterdir()
    )
    assert kept == [mine.name, "2025-04-02-nominal-schedule.csv", "small-2025-04-02.html"]
    assert not old_copy.exists() and list(old_copy.parent.iterdir())
    assert len(site.costs()) == 2
