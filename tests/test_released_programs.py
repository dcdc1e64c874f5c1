"""Programs written against a release keep working. Those in the folder are never edited."""

import inspect
from importlib import import_module
from pathlib import Path

import pytest

from tasks.moved import new_homes

PROGRAMS = sorted(Path(__file__).with_name("released_programs").glob("*/*.txt"))


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_the_manual_of_each_release_still_runs(program, reader):
    exec(program.read_text(), {"__name__": "example"})


def test_the_flows_keep_their_names_and_parameters():
    from flows import prefect_flows

    ranged = "first_date last_date methods independent workers dask warehouse"
    released = {
        "dispatch": "site date methods warehouse",
        "backfill": f"sites {ranged}",
        "sweep": f"site assignments {ranged}",
    }
    for name, parameters in released.items():
        flow = getattr(prefect_flows, f"{name}_flow")
        given = list(inspect.signature(flow.fn).parameters)
        assert (flow.name, given[: len(parameters.split())]) == (name, parameters.split())


def test_moved_modules_import_under_their_old_paths():
    for old, homes in new_homes().items():
        names = {name for home in homes for name in dir(import_module(home)) if name[0] != "_"}
        assert names <= set(dir(import_module(old)))
    from tasks.examples.write import write_example as old_name

    from tasks.models.examples import write_example

    assert old_name is write_example
