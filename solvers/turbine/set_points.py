"""A path as the few commands that an operator would give."""

from typing import Any

import numpy as np

from solvers.arrays import Integers
from solvers.turbine.plant import Turbine


def set_points(turbine: Turbine, path: Integers) -> list[dict[str, Any]]:
    """The first state, then each change: when it begins, when it is reached, and where it leads.

    Where the table gives speeds and valve positions, like moves in a row make one ramp.
    """
    ends = np.cumsum(turbine.steps[path])
    is_new = np.r_[True, (path[1:] != path[:-1]) & _stays(turbine, path[:-1])]
    changes: list[dict[str, Any]] = []
    last_move, steady = None, _steady_rows(turbine)
    for place in np.flatnonzero(is_new | ~_stays(turbine, path)):
        row, end = path[place], int(ends[place])
        begin = end - int(turbine.steps[row])
        move = _move(turbine, path[place - 1], row) if place else None
        if move is not None and move == last_move and changes[-1]["reached_step"] == begin:
            begin, origin = changes[-1]["step"], changes.pop()["from"]
        else:
            origin = turbine.states[turbine.source[row]]
        reached = begin if _stays(turbine, row) else end
        goal = _goal(turbine, row, steady)
        changes.append({"step": begin, "reached_step": reached, "from": origin} | goal)
        last_move = move
    return changes


def _stays(turbine: Turbine, rows: Integers | int) -> Any:
    return turbine.source[rows] == turbine.target[rows]


def _move(turbine: Turbine, before: int, row: int) -> tuple[float, ...] | None:
    """How far a transition moves each set-point, if the table says."""
    if turbine.speed_krpm is None or turbine.valve_pct is None:
        return None
    changes = (values[row] - values[before] for values in (turbine.speed_krpm, turbine.valve_pct))
    return (turbine.steps[row], *(round(change, 6) for change in changes))


def _steady_rows(turbine: Turbine) -> dict[int, int]:
    """For each state that the turbine can stay in, the first transition that does so."""
    rows = np.flatnonzero(turbine.source == turbine.target)[::-1]
    return dict(zip(turbine.source[rows].tolist(), rows.tolist(), strict=True))


def _goal(turbine: Turbine, row: int, steady: dict[int, int]) -> dict[str, Any]:
    """The state that a transition leads to, and its output there if it can stay."""
    state = turbine.target[row]
    shown = row if _stays(turbine, row) else steady.get(state, row)
    goal: dict[str, Any] = {"to": turbine.states[state]}
    for name in ("speed_krpm", "valve_pct", "power_kw", "heat_kw"):
        if (values := getattr(turbine, name)) is not None:
            goal[name] = round(float(values[shown]), 3)
    return goal
