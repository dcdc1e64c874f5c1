"""A hydrothermal dispatch as a schedule, and back."""

from collections.abc import Mapping

import numpy as np

from solvers import hydrothermal as solver
from solvers.arrays import Floats
from tasks.models.hydrothermal.state import Problem
from tasks.plans import (
    Schedule,
)

NOTICEABLE = 1e-4  # MW or Mm3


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


def week_of(problem: Problem, values: Mapping[str, Floats]) -> solver.Week:
    return solver.Week(problem.horizon.hours, values["power"] / 1e3)


def inflows_of(system: solver.System, values: Mapping[str, Floats]) -> Floats:
    return np.array([values[name] for name in system.series]).clip(min=0)


def missed_mm3(system: solver.System, dispatch: solver.Dispatch) -> Floats:
    return (
        np.array([reservoir.final_mm3 for reservoir in system.reservoirs])
        - dispatch.level_mm3[:, -1]
    )


def shortages(
    system: solver.System, week: solver.Week, dispatch: solver.Dispatch, opening: str
) -> list[str]:
    shed = dispatch.shed_mw @ week.hours
    missed = [
        f"{r.name} by {mm3:.3g} Mm3"
        for r, mm3 in zip(system.reservoirs, missed_mm3(system, dispatch), strict=True)
        if mm3 > NOTICEABLE
    ]
    notes = [f"{opening} sheds {shed:,.1f} MWh of load."] if shed > NOTICEABLE else []
    return notes + (
        [f"{opening} misses the target of reservoir {', '.join(missed)}."] if missed else []
    )
