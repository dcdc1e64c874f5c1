"""The turbine's panels and its list of set-point changes."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tasks.horizon import local_index
from tasks.models.turbine.site import Site
from tasks.plans import Result
from tasks.report.charts import Panel, label, method_lines, time_axis
from tasks.report.day import Day
from tasks.report.panels import method_colours, schedule_panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def panels(day: Day[Site]) -> list[Panel]:
    settings = [
        *schedule_panel(day, ("turbine", "speed_krpm"), "Shaft speed", "Speed (krpm)"),
        *schedule_panel(day, ("turbine", "valve_pct"), "Bypass valve", "Opening (%)"),
    ]
    return [
        *schedule_panel(day, ("turbine", "power_kw"), "Turbine power", "Power (kW)", "power"),
        *schedule_panel(day, ("turbine", "heat_kw"), "Turbine heat", "Heat (kW)", "heat"),
        *(settings or [Panel("Turbine state", partial(_draw_states, day))]),
    ]


def _draw_states(day: Day[Site], axes: Axes) -> None:
    changes = {result.name: result.plan.details["set_points"] for result in day.sound}
    power = {change["to"]: change["power_kw"] for own in changes.values() for change in own}
    states = sorted(power, key=power.__getitem__)
    curves = {
        name: np.repeat(
            [float(states.index(change["to"])) for change in own],
            np.diff([change["step"] for change in own], append=len(day.horizon)),
        )
        for name, own in changes.items()
    }
    method_lines(axes, day.horizon, curves, method_colours(day))
    ticks = range(0, len(states), -(-len(states) // 10))
    axes.set_yticks(ticks, [label(states[tick]) for tick in ticks])
    time_axis(axes, day.horizon, "State held or approached")


def set_points(result: Result) -> pd.DataFrame:
    changes = pd.DataFrame(result.plan.details["set_points"])
    times = local_index(result.horizon.edges, result.horizon.timezone)
    changes.insert(0, "time", times[changes.pop("step")])
    changes.insert(1, "reached", times[changes.pop("reached_step")])
    return changes
