"""A hydrothermal system, from the user's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.errors import PlantError
from solvers.hydrothermal import Lines, Reservoir, System, Unit
from solvers.hydrothermal.plant import MM3_PER_HOUR
from solvers.hydrothermal.topology import productivity, require_connected, require_downhill
from solvers.parts import require_known
from tasks.errors import suggest
from tasks.horizon import HOUR
from tasks.ingest.matpower import bus_names, read_case
from tasks.ingest.plant_table import PlantTable
from tasks.ingest.stage import site_path
from tasks.site.equipment import require_own_names
from tasks.site.hydrothermal import Site

ZERO_BY_DEFAULT = (
    *("min_mw", "cost_per_mwh", "cost_per_hour", "start_cost", "stop_cost", "reserve_up_cost"),
    *("reserve_down_cost", "min_up_hours", "min_down_hours", "min_flow_m3s"),
)
FREE_BY_DEFAULT = ("ramp_up_mw_per_hour", "ramp_down_mw_per_hour", "max_flow_m3s")


@dataclass(frozen=True)
class Plant:
    """The system, and how it stands when there is no earlier plan."""

    system: System
    initial_mm3: Floats
    initially_on: Floats


def read_plant(site: Site, folder: Path) -> Plant:
    given = site.system
    buses, load, lines = _read_network(site, folder)
    table = PlantTable.read(
        folder,
        given.reservoirs,
        ("reservoir", "min_mm3", "max_mm3", "initial_mm3", "inflow"),
        given,
    )
    reservoirs = _read_reservoirs(table, site.step_seconds)
    owner = _places(table, "inflow", site.inflows)
    share = table.numbers("inflow_scale", 1.0)[:, None] * (
        np.array(owner)[:, None] == np.arange(len(site.inflows))
    )
    table.require((share >= 0).all(axis=1), "'inflow_scale' cannot be negative.")
    for unused in np.flatnonzero(~share.any(axis=0)):
        raise PlantError(
            f"no reservoir has series '{site.inflows[unused]}' as its inflow. Use it or remove it"
        )
    listed = PlantTable.read(
        folder, given.units, ("unit", "max_mw", *(["bus"] if len(buses) > 1 else [])), given
    )
    curves = PlantTable.read(folder, given.curves, ("unit", "slope", "intercept"), given)
    units = _read_units(listed, curves, buses, [reservoir.name for reservoir in reservoirs])
    dearest = (
        max(
            u.cost_per_mwh
            + u.cost_per_hour / u.max_mw
            + (max(u.curve)[0] if u.curve and u.reservoir is None else 0)
            for u in units
        )
        or 1.0
    )
    mwh_per_mm3 = (
        max(productivity(number, reservoirs, units) for number in range(len(reservoirs)))
        / MM3_PER_HOUR
    )
    prices = (
        site.penalties.shed_per_mwh or 50 * dearest,
        site.penalties.level_per_mm3 or 2 * dearest * mwh_per_mm3,
    )
    system = System(
        units, reservoirs, lines, load / load.sum(), tuple(site.inflows), share, *prices
    )
    return Plant(system, table.numbers("initial_mm3"), listed.numbers("initially_on", 0.0))


def _places(table: PlantTable, column: str, names: Sequence[str]) -> list[int | None]:
    """Each row's place among `names`. None where the cell or the column is left out."""
    if not table.table.has(column):
        return [None] * len(table.table.cells)
    cells = table.table.text(table.table.position(column))
    for row, name in cells[~cells.isin(["", *names])].items():
        raise table.table.fault(row, f"there is no {column} '{name}'. {suggest(name, names)}")
    return [names.index(name) if name else None for name in cells]


def _read_network(site: Site, folder: Path) -> tuple[list[str], Floats, Lines]:
    given = site.system
    buses = ["1"]
    load = np.ones(1)
    links = []
    reactance = np.zeros(0)
    most = np.zeros(0)
    if given.matpower:
        case = read_case(site_path(folder, given.matpower))
        branch = case["branch"]
        buses = bus_names(case["bus"]["BUS_I"])
        load = case["bus"]["PD"]
        if branch["SHIFT"].any():
            raise PlantError(
                f"{given.matpower} has a phase shifter, which the DC network here cannot"
            )
        links = list(zip(bus_names(branch["F_BUS"]), bus_names(branch["T_BUS"]), strict=True))
        reactance = branch["BR_X"] * np.where(branch["TAP"], branch["TAP"], 1)
        most = np.where(branch["RATE_A"], branch["RATE_A"], np.inf)
    elif given.buses and given.lines:
        nodes = PlantTable.read(folder, given.buses, ("bus", "load_mw"), given)
        lines = PlantTable.read(folder, given.lines, ("from", "to", "reactance"), given)
        buses, load = nodes.names("bus"), nodes.numbers("load_mw")
        links = list(zip(lines.names("from"), lines.names("to"), strict=True))
        reactance, most = lines.numbers("reactance"), lines.numbers("max_mw", np.inf)
    require_known("bus", buses, links, "line")
    require_connected(buses, links)
    for row in np.flatnonzero(
        (reactance == 0) | (most <= 0) | np.array([a == b for a, b in links], bool)
    ):
        raise PlantError(
            f"line {'-'.join(links[row])} needs two ends, a reactance and a positive rating"
        )
    if load.sum() <= 0:
        raise PlantError("the buses list no load to share the power series by")
    ends = (
        np.array([[buses.index(bus) for bus in link] for link in links], dtype=np.int64)
        .reshape(-1, 2)
        .T
    )
    return buses, load, Lines(tuple(map("-".join, links)), ends[0], ends[1], reactance, most)


def _read_reservoirs(table: PlantTable, step_seconds: int) -> tuple[Reservoir, ...]:
    names = table.names("reservoir")
    low, high, initial = (table.numbers(f"{n}_mm3") for n in ("min", "max", "initial"))
    require_known("reservoir", names, [], "")
    final = table.numbers("final_mm3", np.nan)
    final = np.where(np.isnan(final), initial, final)
    travel = table.numbers("travel_hours", 0.0) * HOUR / step_seconds
    table.require(
        (low <= initial) & (initial <= high), "'initial_mm3' is outside the reservoir's limits."
    )
    for row in np.flatnonzero((final < low) | (final > high)):
        raise PlantError(
            f"reservoir {names[row]} can never reach its target of {final[row]:g} Mm3: "
            f"it holds {low[row]:g} to {high[row]:g}"
        )
    table.require(
        (travel >= 0) & (travel == travel.round()),
        "'travel_hours' must be a whole number of steps.",
    )
    reservoirs = tuple(
        map(
            Reservoir,
            names,
            low,
            high,
            final,
            _places(table, "downstream", names),
            map(int, travel),
        )
    )
    require_downhill(reservoirs)
    return reservoirs


def _read_units(
    table: PlantTable, curves: PlantTable, buses: list[str], reservoirs: list[str]
) -> tuple[Unit, ...]:
    names = table.names("unit")
    try:
        require_own_names(names)
    except ValueError as error:
        raise PlantError(str(error)) from None
    figures = {name: table.numbers(name, 0.0) for name in ZERO_BY_DEFAULT} | {
        name: table.numbers(name, np.inf) for name in FREE_BY_DEFAULT
    }
    figures["max_mw"] = table.numbers("max_mw")
    table.require(
        np.all([values >= 0 for values in figures.values()], axis=0),
        "a unit's figures cannot be negative.",
    )
    table.require(
        (figures["min_mw"] <= figures["max_mw"]) & (figures["max_mw"] > 0),
        "'max_mw' must be positive, and no less than 'min_mw'.",
    )
    places = (
        [0] * len(names)
        if len(buses) == 1 or not table.names("bus")
        else _places(table, "bus", buses)
    )
    owner = _places(curves, "unit", names)
    reservoir = _places(table, "reservoir", reservoirs)
    curves.require(curves.numbers("slope") > 0, "'slope' must be positive.")
    pieces = list(
        zip(
            owner,
            curves.numbers("slope").tolist(),
            curves.numbers("intercept").tolist(),
            strict=True,
        )
    )
    own = [
        tuple((slope, intercept) for unit, slope, intercept in pieces if unit == row)
        for row in range(len(names))
    ]
    table.require(
        np.array([bool(c) or r is None for c, r in zip(own, reservoir, strict=True)]),
        "a hydro unit needs rows in the table of curves.",
    )
    return tuple(
        Unit(
            name,
            places[row] or 0,
            curve=own[row],
            reservoir=reservoir[row],
            **{key: float(values[row]) for key, values in figures.items()},
        )
        for row, name in enumerate(names)
    )
