"""The same problems in PyPSA and RSOME, each built and solved with HiGHS. The optima must agree."""

import logging
import warnings
from dataclasses import replace
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from benchmarks.measure import Row, spread, timed
from benchmarks.microgrid import fleet, scenarios
from solvers.highs import Limits
from solvers.microgrid import Microgrid, Unit, plan_kl, plan_known

GAP, REPEATS = 1e-5, 5


def pypsa_day(plant, days, weights):
    """Each scenario is a bus with its own copy of the units, whose commitments are tied together."""
    import pandas as pd
    import pypsa

    network = pypsa.Network()
    given = days.table()
    units = pd.DataFrame(map(vars, plant.units)).set_index("name")
    network.set_snapshots(range(len(days.hours)))
    buses = [f"s{number}" for number in range(len(weights))]
    network.add("Bus", buses)
    network.add("Load", buses, bus=buses, p_set=pd.DataFrame(given["power_kw"].T, columns=buses))
    network.add(
        "Generator",
        buses,
        bus=buses,
        p_nom=1e5,
        marginal_cost=pd.DataFrame(given["buy"].T * weights, columns=buses),
    )
    network.add("Generator", buses, suffix=" export", bus=buses, p_nom=1e5, p_min_pu=-1, p_max_pu=0)
    copies = pd.concat(dict.fromkeys(buses, units))
    share, names = np.repeat(weights, len(units)), [f"{bus} {unit}" for bus, unit in copies.index]
    figures = {
        "bus": copies.index.get_level_values(0),
        "p_nom": copies["max_kw"],
        "p_min_pu": copies["min_kw"] / copies["max_kw"],
        "marginal_cost": copies["cost_per_kwh"] * share,
        "stand_by_cost": copies["cost_per_hour"] * share,
        "start_up_cost": copies["start_cost"] * share,
        "min_up_time": copies["min_up_hours"],
        "min_down_time": copies["min_down_hours"],
    }
    network.add(
        "Generator",
        names,
        committable=True,
        up_time_before=0,
        down_time_before=99,
        **{k: v.to_numpy() for k, v in figures.items()},
    )
    model = network.optimize.create_model()
    if len(buses) > 1:
        status = model["Generator-status"]
        later = status.sel(name=names[len(units) :])
        earlier = status.sel(name=names[: -len(units)]).assign_coords(name=names[len(units) :])
        model.add_constraints(later - earlier == 0, name="one commitment")
    network.optimize.solve_model(
        solver_name="highs",
        io_api="direct",
        solver_options={"mip_rel_gap": GAP, "threads": 1, "output_flag": False},
    )
    return network.objective


def rsome_day(plant, day, rise, budget):
    """Wang's problem (29), stated as the robust problem that it is the dual of."""
    import rsome
    from rsome import ro

    def column(name):
        return np.array([[getattr(unit, name)] for unit in plant.units])

    model, shape = ro.Model(), (len(plant.units), len(rise))
    on = model.dvar(shape, "B")
    start = model.dvar(shape)
    output = model.dvar(shape)
    bought = model.dvar(len(rise))
    shock = model.rvar(len(rise))
    running = (
        column("cost_per_kwh") * output
        + column("cost_per_hour") * on
        + column("start_cost") * start
    ).sum()
    model.minmax(
        running + ((day.buy + rise * shock) * bought).sum(),
        shock >= 0,
        shock <= 1,
        rsome.norm(shock, 1) <= budget,
    )
    model.st(
        output >= column("min_kw") * on, output <= column("max_kw") * on, bought >= 0, start >= 0
    )
    model.st(
        start[:, 0] >= on[:, 0],
        start[:, 1:] >= on[:, 1:] - on[:, :-1],
        output.sum(axis=0) + bought >= day.power_kw,
    )
    model.solve(display=False)
    return model.get()


def paired_seconds(ours, theirs, repeats):
    """By [run, ours or theirs]. They take turns."""
    pairs = []
    for _ in range(repeats):
        (own_seconds, plan), (seconds, optimum) = timed(ours), timed(theirs)
        assert abs(plan.objective / optimum - 1) < 2e-4, (plan.objective, optimum)
        pairs.append((own_seconds, seconds))
    return np.array(pairs)


def row_of(what, pairs):
    ours, theirs = np.median(pairs, axis=0)
    ratios = spread(pairs[:, 1] / pairs[:, 0])
    return Row(what, f"{ours:.3f} s against {theirs:.2f} s: {ratios} times as fast")


def against_pypsa():
    plant, name = fleet(8), f"PyPSA {version('pypsa')}"
    days, weights = scenarios(plant, 8, 24)
    day = days.mean(weights)
    cases = {
        "a known day": (
            lambda: plan_known(plant, day, limits=Limits(gap=GAP)),
            lambda: pypsa_day(plant, day, np.ones(1)),
        ),
        "8 scenarios": (
            lambda: plan_kl(plant, days, weights, 0, limits=Limits(gap=GAP)),
            lambda: pypsa_day(plant, days, weights),
        ),
    }
    for what, (ours, theirs) in cases.items():
        # The first pair pays for imports, and does not count.
        yield row_of(f"{name}, 8 units, {what}", paired_seconds(ours, theirs, 1 + REPEATS)[1:])


def different_units(seed):
    plant = fleet(8, seed)
    days, weights = scenarios(plant, 8, 24, seed)
    units = (replace(unit, min_up_hours=0, min_down_hours=0) for unit in plant.units)
    return Microgrid(tuple(units)), days.mean(weights)


def wang_units():
    plant = Microgrid(tuple(Unit(f"u{n}", 1500, 3500, 0.051, 110, 560) for n in range(8)))
    days, weights = scenarios(plant, 8, 24)
    return plant, replace(days.mean(weights), buy=0.55 * days.mean(weights).buy)


def rsome_seconds(plant, day, repeats):
    rise = 0.5 * day.buy
    # SciPy's HiGHS, which RSOME calls, stops at a gap of 1e-4.
    return paired_seconds(
        lambda: plan_known(plant, day, limits=Limits(gap=1e-4), price_rise=rise, price_budget=12),
        lambda: rsome_day(plant, day, rise, 12),
        repeats,
    )


def against_rsome():
    name = f"RSOME {version('rsome')}, a price budget of 12"
    rsome_seconds(*different_units(1), 1)  # for the imports
    by_plant = [rsome_seconds(*different_units(seed), REPEATS) for seed in range(5)]
    for seed, pairs in enumerate(by_plant):
        yield row_of(f"{name}, 8 different units, seed {seed}", pairs)
    yield row_of("Over those five plants' medians", np.median(by_plant, axis=1))
    yield row_of(f"{name}, Wang's 8 identical units", rsome_seconds(*wang_units(), 3))


def measure():
    if not (find_spec("pypsa") and find_spec("rsome")):
        yield Row("PyPSA and RSOME", "not installed: pip install '.[peers]'")
        return
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    yield from against_pypsa()
    yield from against_rsome()
