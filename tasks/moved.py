"""Keeps the module paths of release 0.1.0 importable. Nothing in the product uses them."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

FIRST_MODELS = ("turbine", "microgrid", "district", "hydrothermal")
COMMANDS = (
    *("backfill", "check", "examples", "mps", "read"),
    *("run", "serve", "sweep", "terminal"),
)
RUNTIME = (
    *("artifacts", "environment", "lanes", "request", "runner_process"),
    *("scheduled", "server", "server_process", "tracker", "workers"),
)


def new_homes() -> dict[str, list[str]]:
    """For each old module, the modules that now hold its names."""
    homes = {
        "flows.commands": [],
        "flows.tracking": ["flows.runtime.task_runs"],
        "tasks.examples": [],
        "tasks.examples.generated": ["tasks.models.generated"],
        "tasks.examples.published": ["tasks.models.hydrothermal.published"],
        "tasks.examples.write": ["tasks.models.examples"],
        "tasks.ingest.district_tables": ["tasks.models.district.networks"],
        "tasks.ingest.hydrothermal_tables": ["tasks.models.hydrothermal.tables"],
        "tasks.ingest.text": ["tasks.text"],
        "tasks.ingest.turbine_table": ["tasks.models.turbine.tables"],
        "tasks.ingest.units": ["tasks.site.units"],
        "tasks.site.reference": ["tasks.models.reference"],
        "tasks.solve": [],
        "tasks.solve.base": ["tasks.plans", "tasks.models.model"],
        "tasks.solve.district_plant": ["tasks.models.district.tables"],
        "tasks.solve.states": ["tasks.models.states"],
        "tasks.uncertainty.inflows": ["tasks.models.hydrothermal.sets"],
    }
    homes |= {f"flows.commands.{name}": [f"flows.cli.{name}"] for name in COMMANDS}
    homes |= {f"flows.{name}": [f"flows.runtime.{name}"] for name in RUNTIME}
    homes |= {f"flows.{n}": [f"flows.ledger.{n}"] for n in ("inputs", "outputs", "records")}
    for model in FIRST_MODELS:
        home = f"tasks.models.{model}"
        homes[f"tasks.site.{model}"] = [f"{home}.site"]
        homes[f"tasks.report.{model}"] = [f"{home}.report"]
        homes[f"tasks.examples.{model}"] = [f"{home}.example"]
        homes[f"tasks.solve.{model}"] = [
            f"{home}.{n}" for n in ("plan", "settle", "state", "tables")
        ]
        homes |= {f"tasks.solve.{model}_{n}": [f"{home}.{n}"] for n in ("schedule", "state")}
    homes["tasks.site.microgrid"].append("tasks.models.microgrid.equipment")
    homes["tasks.solve.microgrid"].append("tasks.models.microgrid.conditions")
    return homes


class MovedModules(MetaPathFinder, Loader):
    def __init__(self, homes: Mapping[str, Sequence[str]]) -> None:
        self._homes = homes

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname not in self._homes:
            return None
        return ModuleSpec(fullname, self, is_package=not self._homes[fullname])

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(self._homes[module.__name__]):
            names = vars(import_module(home))
            vars(module).update({n: value for n, value in names.items() if not n.startswith("__")})


def keep_old_paths() -> None:
    sys.meta_path.append(MovedModules(new_homes()))
