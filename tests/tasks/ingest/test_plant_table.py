from datetime import date

import pandas as pd
import pytest

from tasks.errors import InputError
from tasks.ingest.plant_table import PlantTable
from tasks.models.examples import write_example
from tasks.models.model import load_plant
from tasks.site.load import load_site
from tasks.site.series import Layout


def read(folder, text, name="buses.csv"):
    if text:
        (folder / name).write_text(text)
    return PlantTable.read(folder, name, ["bus", "load_mw"], Layout())


def test_a_row_of_totals_is_not_a_bus(tmp_path):
    rows = {"bus": [1, 2, "Total"], "load_mw": [1.5, 2, 3.5]}
    pd.DataFrame(rows).to_excel(tmp_path / "buses.xlsx", index=False)
    for table in (
        read(tmp_path, "bus;load_mw\n1;1,5\n2;2\nTOTAL:;3,5\n"),
        read(tmp_path, None, "buses.xlsx"),
    ):
        assert table.names("bus") == ["1", "2"]
        assert table.numbers("load_mw").tolist() == [1.5, 2]


def test_a_total_that_sums_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 4: it is named like a total"):
        read(tmp_path, "bus,load_mw\na,1\nb,2\nTotal,7\n")


def test_only_a_rows_first_cell_marks_a_total(tmp_path):
    table = read(tmp_path, "bus,load_mw,owner\n1,1,a\n2,2,b\n3,3,Total\n")
    assert table.names("bus") == ["1", "2", "3"]


def test_numbered_names_may_be_saved_as_decimals(tmp_path):
    assert read(tmp_path, "bus,load_mw\n1.0,1\n10.0,2\n").names("bus") == ["1", "10"]
    assert read(tmp_path, "bus,load_mw\n1.0,1\n1.1,2\n").names("bus") == ["1.0", "1.1"]


def test_tables_that_refer_to_each_other_agree_on_numbered_names(tmp_path):
    path = write_example("hydrothermal", tmp_path, date(2025, 3, 16))
    clean = load_plant(load_site(path), path).system.units
    for name in ("buses.csv", "units.csv"):
        pd.read_csv(tmp_path / name).astype({"bus": float}).to_csv(tmp_path / name, index=False)
    assert load_plant(load_site(path), path).system.units == clean
