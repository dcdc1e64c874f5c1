"""EMHASS's day-ahead optimiser, run in its own environment. Each line in is a day, each line out a plan.

It calls the library alone, so it needs no Home Assistant and no network.
"""

import asyncio
import json
import logging
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

WATTS = 1e3


def optimiser(day):
    root, logger = Path(utils.__file__).parent, logging.getLogger("emhass")
    paths = {
        "root_path": root,
        "data_path": Path(),
        "associations_path": root / "data/associations.csv",
    }
    config = json.loads((root / "data/config_defaults.json").read_text()) | {
        "set_use_pv": True,
        "set_use_battery": True,
        "compute_curtailment": True,
        "number_of_deferrable_loads": 0,
        "lp_solver_mip_rel_gap": 1e-5,
        "num_threads": 1,
        "optimization_time_step": 24 * 60 // len(day["buy"]),
        "maximum_power_from_grid": WATTS * day["import_kw"],
        "maximum_power_to_grid": 0,
        "battery_nominal_energy_capacity": WATTS * day["capacity_kwh"],
        "battery_charge_power_max": WATTS * day["max_kw"],
        "battery_discharge_power_max": WATTS * day["max_kw"],
        "battery_charge_efficiency": 1.0,
        "battery_discharge_efficiency": 1.0,
        "battery_minimum_state_of_charge": 0.0,
        "battery_maximum_state_of_charge": 1.0,
    }
    secrets = {"time_zone": "UTC", "Latitude": 0, "Longitude": 0, "Altitude": 0}
    parameters = asyncio.run(utils.build_params(paths, secrets, config, logger))
    sections = utils.get_yaml_parse(parameters, logger)
    return Optimization(*sections, "buy", "sell", "cost", paths, logger)


def plan(engine, day):
    steps = len(day["buy"])
    times = pd.date_range("2000-01-01", periods=steps, freq=pd.Timedelta("1D") / steps, tz="UTC")
    prices = pd.DataFrame({"buy": day["buy"], "sell": 0.0}, times)
    sun, load = (WATTS * pd.Series(day[name], times) for name in ("pv", "power"))
    levels = (day[name] / day["capacity_kwh"] for name in ("first_kwh", "final_kwh"))
    found = engine.perform_dayahead_forecast_optim(prices, sun, load, *levels)
    return (-found["P_batt"] / WATTS).tolist()


if __name__ == "__main__":
    engine = None  # kept from day to day, as its server does, so that it compiles its model once
    for line in sys.stdin:
        given, began = json.loads(line), time.perf_counter()
        engine = engine or optimiser(given)
        answer = {"charge_kw": plan(engine, given), "seconds": time.perf_counter() - began}
        print(json.dumps(answer | {"version": version("emhass")}), flush=True)
