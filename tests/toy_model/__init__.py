"""A fifth model, in one folder: power bought ahead at one price, and the rest at another."""

from typing import TypedDict

import numpy as np

from tasks.models.generated import Calendar
from tasks.models.model import Model
from tasks.models.states import previous_end
from tasks.plans import OPTIMAL, Plan, Settlement
from tasks.report.panels import schedule_panel
from tasks.report.presenter import Presenter
from tests.toy_model.site import Site

BOUGHT = ("contract", "power_kw")


class State(TypedDict):
    days_planned: int


def start_state(site, plant, horizon, earlier):
    return previous_end(earlier, horizon) or State(days_planned=0)


def solve(problem, uncertainty):
    bought_kw = (uncertainty.upper or uncertainty.forecast.mean)["power"]
    cost = float(problem.site.contract.ahead * bought_kw @ problem.horizon.hours)
    end = State(days_planned=problem.start["days_planned"] + 1)
    return Plan(OPTIMAL, cost, cost, {BOUGHT: bought_kw}, end)


def audit(problem, plan):
    return ["it sells power"] if (plan.schedule[BOUGHT] < 0).any() else []


def settle(problem, plan, measured):
    short_kw = np.maximum(measured.by_step["power"] - plan.schedule[BOUGHT], 0)
    cost = plan.objective + problem.site.contract.spot * short_kw @ problem.horizon.hours
    return Settlement(float(cost), 0, {("spot", "power_kw"): short_kw})


def example_files(until):
    days = Calendar.ending(until, 30, "UTC")
    return {"meter.csv": days.csv(power_kw=40 + 20 * days.peak(18, 2) + days.noise("power", 3))}


MODEL = Model(
    site=Site,
    build_plant=lambda site, folder: None,
    start_state=start_state,
    solve=solve,
    audit=audit,
    settle=settle,
    presenter=Presenter(lambda day: schedule_panel(day, BOUGHT, "Bought ahead", "kW", "power")),
    example_files=example_files,
)
