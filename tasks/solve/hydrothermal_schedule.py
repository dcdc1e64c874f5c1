"""A hydrothermal dispatch as a schedule, and back."""

import numpy as np

from solvers import hydrothermal as solver
from solvers.arrays import Floats
from tasks.solve.base import Schedule


def to_schedule(system: solver.System, week: solver.Week, dispatch: solver.Dispatch) -> Schedule:
    schedule: Schedule = {}
    for number, unit in enumerate(system.units):
        names = ("is_on", "power_mw", *(["flow_m3s"] if unit.reservoir is not None else []))
        schedule |= {(unit.name, name): getattr(dispatch, name)[number] for name in names}
    for number, reservoir in enumerate(system.reservoirs):
        schedule |= {
            (f"reservoir {reservoir.name}", name): getattr(dispatch, name)[number]
            for name in ("level_mm3", "spill_m3s")
        }
    schedule |= {
        ("inflow", name): row for name, row in zip(system.series, dispatch.inflow_m3s, strict=True)
    }
    return schedule | {
        ("demand", "power_mw"): week.load_mw,
        ("unserved", "power_mw"): dispatch.shed_mw,
    }


def unit_rows(system: solver.System, schedule: Schedule, name: str) -> Floats:
    return np.array(
        [
            schedule.get((unit.name, name), 0 * schedule["demand", "power_mw"])
            for unit in system.units
        ]
    )
