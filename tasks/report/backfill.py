"""The reports of a range of dates, and of a sweep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from tasks.evaluate.figures import money
from tasks.evaluate.totals import TOTAL_TITLES, by_date, total_cells
from tasks.evaluate.verdict import Standing, standings, standings_table, verdict
from tasks.horizon import date_ranges
from tasks.report.charts import GREY, Panel, colours, label
from tasks.report.page import page
from tasks.site.schema import HINDSIGHT, NOMINAL, Site
from tasks.stored import choice_in

Plans = Sequence[Mapping[str, Any]]
NOTES = (
    "Worst tenth is the mean cost of a method's dearest tenth of horizons. Bound held is how often the "
    "realised cost stayed within the planned one, which only robust methods promise. Coverage is the share of "
    "steps inside the method's intervals. Forecast error is the mean error as a share of the mean actual."
)


def backfill_page(site: Site, plans: Plans) -> str:
    plans = sorted(plans, key=lambda plan: site.rank(plan["method"]))
    found = standings(plans)
    costs = by_date(plans).dropna(axis=1, how="all")
    dates = [plan["date"] for plan in plans]
    colour, panels = colours(list(costs)), []
    if NOMINAL in costs and len(costs.columns) > 1:
        panels.append(
            Panel("Savings against nominal", partial(_draw_savings, costs, colour, site.currency))
        )
    shared = set(costs.dropna().index)
    if alike := standings([plan for plan in plans if plan["date"] in shared]):
        note = f"Lower and further left is better. Over the {len(shared)} dates that every method settled."
        panels.append(
            Panel("Mean cost against risk", partial(_draw_risk, alike, colour, site.currency), note)
        )
    failed: dict[str, list] = {}
    for plan in (plan for plan in plans if plan["message"]):
        failed.setdefault(plan["method"], []).append(plan["date"])
    return page(
        title=f"{site.name}, {min(dates)} to {max(dates)}",
        subtitle=f"{site.model} model · costs in {site.currency}, out of sample",
        verdict=verdict(found, site.currency),
        tables=[("", *standings_table(found)), *_worst_dates(costs), *_picks(plans)],
        failures=[
            f"{name} failed on {date_ranges(sorted(days))}, which its cost leaves out."
            for name, days in failed.items()
        ],
        warnings=[],
        footnote=NOTES,
        sections={"Over time": panels},
    )


def _worst_dates(costs: pd.DataFrame) -> list[tuple[str, list[str], list[list[str]]]]:
    dearest = costs.loc[costs.max(axis=1).nlargest(5).dropna().index]
    rows = [
        [str(day), *(money(None if pd.isna(cost) else cost) for cost in row)]
        for day, row in dearest.iterrows()
    ]
    return [("The dearest dates", ["Date", *costs], rows)] if rows else []


def _picks(plans: Plans) -> list[tuple[str, list[str], list[list[str]]]]:
    picks = Counter(choice.picked for choice in map(choice_in, plans) if choice)
    return (
        [
            (
                "What auto picked",
                ["Candidate", "Times"],
                [[name, str(n)] for name, n in picks.most_common()],
            )
        ]
        if picks
        else []
    )


def _draw_savings(costs: pd.DataFrame, colour: dict[str, str], currency: str, axes: Axes) -> None:
    for name in costs.columns.drop(NOMINAL):
        saved = (costs[NOMINAL] - costs[name]).dropna().cumsum()
        style = {"ls": "--" if name == HINDSIGHT else "-", "marker": "o" if len(saved) < 8 else ""}
        axes.plot(saved.index, saved, color=colour[name], label=label(name), **style)  # type: ignore[arg-type]
    axes.axhline(0, color=GREY, lw=1)
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    axes.set(xlabel="Date", ylabel=f"Saved so far ({currency})")


def _draw_risk(
    found: Sequence[Standing], colour: dict[str, str], currency: str, axes: Axes
) -> None:
    for each in found:
        axes.plot(
            each.worst_cost,
            each.cost / each.dates,
            "o",
            ms=8,
            color=colour[each.method],
            label=label(each.method),
        )
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=f"Mean cost of the worst tenth ({currency})", ylabel=f"Mean cost ({currency})")


def sweep_table(rows: Plans) -> tuple[list[str], list[list[str]]]:
    keys = list(rows[0]["set"]) if rows else []
    cells = [[*map(str, row["set"].values()), *total_cells(row)] for row in rows]
    return [*keys, *TOTAL_TITLES], cells


def sweep_page(site: Site, rows: Plans, span: str, failures: Sequence[str]) -> str:
    settled = [row for row in rows if row["days"]]
    rivals = [row for row in settled if row["method"] != HINDSIGHT]
    best = min(rivals, key=lambda row: row["realised_cost"] / row["days"], default=None)

    def draw(axes: Axes) -> None:
        names = list(dict.fromkeys(row["method"] for row in settled))
        for name in names:
            points = {
                ", ".join(map(str, r["set"].values())): r["realised_cost"] / r["days"]
                for r in settled
                if r["method"] == name
            }
            axes.plot(
                list(points),
                list(points.values()),
                "o--" if name == HINDSIGHT else "o-",
                color=colours(names)[name],
                label=label(name),
            )
        axes.set(xlabel=", ".join(rows[0]["set"]), ylabel=f"Mean realised cost ({site.currency})")

    chosen = ", ".join(f"{key} = {value}" for key, value in best["set"].items()) if best else ""
    return page(
        title=f"{site.name}: a sweep, {span}",
        subtitle=f"{site.model} model · costs in {site.currency}, out of sample",
        verdict=[
            f"{best['method']} with {chosen} cost least on average. That may be noise: see its own report."
        ]
        if best
        else [],
        tables=[("", *sweep_table(rows))],
        failures=failures,
        warnings=[],
        sections={"Cost": [Panel("Realised cost by value", draw)] if settled else []},
    )
