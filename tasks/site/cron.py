"""Checking a cron line with the parser that will run it, which is Prefect's."""

from datetime import datetime
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any


def cron_fault(line: str) -> str | None:
    """Why Prefect could not follow this line, if it could not."""
    if any(field.casefold() in ("r", "h") for field in line.split()):
        return "random and hashed fields are not supported"
    if (croniter := _parser()) is None:
        return None  # `check` and `serve` still ask Prefect itself
    try:
        times = croniter(line, datetime.now())
    except Exception as error:  # not all of its faults are ValueErrors
        return str(error).rstrip(".")
    try:
        times.get_next(datetime)
    except ValueError:
        return "that time never comes"
    return None


@cache
def _parser() -> Any:
    """Loaded from its own file, as importing Prefect would add a second to every command."""
    package = find_spec("prefect")
    if not (package and package.origin):
        return None
    path = Path(package.origin).parent / "_vendor" / "croniter" / "croniter.py"
    spec = spec_from_file_location("prefect_croniter", path)
    if not (path.is_file() and spec and spec.loader):
        return None
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.croniter
