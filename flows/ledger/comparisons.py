"""A range's yardsticks: which dates they cover, and whether the stored ones are still current."""

import json
from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

import numpy as np

from flows.ledger import records
from flows.ledger.current import Ledger, actuals_fingerprint
from flows.ledger.inputs import dates_between
from tasks.evaluate.comparison import OPTIMUM, Comparison, savings_of
from tasks.evaluate.totals import by_date
from tasks.fingerprint import fingerprint
from tasks.models.model import model_of
from tasks.plans import State
from tasks.site.schema import HINDSIGHT
from tasks.stored import INDEPENDENT, Row, real_start_of
from tasks.yardsticks import Date, compare
from warehouse.comparisons import read_comparison, store_comparison
from warehouse.connection import is_writable, transaction

# Raise this when the same inputs should give other yardsticks.
YARDSTICKS_VERSION = 1
Settled = dict[str, dict[date, Row]]  # by method and date


def comparison_of(
    ledger: Ledger, rows: Sequence[Row], names: Collection[str] | None = None
) -> Comparison | None:
    """Over the dates on which all the named methods are settled, by default all with enough dates."""
    site = ledger.site
    settled = _settled(ledger, rows)
    days = _common_dates(settled, names)
    if not (days and model_of(site).yardsticks):
        return None
    compared = {name: own for name, own in settled.items() if own.keys() >= set(days)}
    leader = min(compared, key=site.rank)
    is_independent = ledger.trail.is_independent
    if names is None and not is_independent:  # a report learns from the plans how they were made
        is_independent = _were_independent(compared[leader], days)
    dates = [
        _date(ledger, leader, day, compared if day in days else {})
        for day in dates_between(days[0], days[-1])[:: site.horizon_days]
    ]
    start = real_start_of(compared[leader][days[0]])
    span = min(row["date"] for row in rows), max(row["date"] for row in rows)
    key = _fingerprint(ledger, dates, start, is_independent, compared)
    with transaction(ledger.inputs.warehouse) as connection:
        figures = read_comparison(connection, site.name, span, key)
    comparison = (
        _from_figures(figures)
        if figures
        else compare(dates, start, is_independent, sorted(compared))
    )
    if comparison and is_writable(ledger.inputs.warehouse):
        with transaction(ledger.inputs.warehouse, write=True) as connection:
            store_comparison(connection, site.name, span, key, _figures(comparison, rows))
    return comparison


def _settled(ledger: Ledger, rows: Sequence[Row]) -> Settled:
    """On each date, only plans for the same terms as its first method's can be compared."""
    settled: Settled = {}
    terms_on: dict[date, str] = {}
    for row in sorted(rows, key=lambda row: ledger.site.rank(row["method"])):
        if row["realised_cost"] is not None:
            terms = ledger.archive.of(row)
            if terms_on.setdefault(row["date"], terms.key) == terms.key:
                settled.setdefault(row["method"], {})[row["date"]] = row
    return settled


def _common_dates(settled: Settled, names: Collection[str] | None) -> list[date]:
    if names is None:  # one stray plan must not shrink a year's report to its date
        most = max((len(own) for name, own in settled.items() if name != HINDSIGHT), default=0)
        names = [name for name, own in settled.items() if len(own) > most / 2]
    dates = [set(settled[name]) for name in names if name in settled]
    return sorted(set.intersection(*dates)) if dates else []


def _were_independent(plans: dict[date, Row], days: list[date]) -> bool:
    """The first date counts only when alone: it is the later ones that could carry a state on."""
    return all(INDEPENDENT in plans[day]["details"] for day in days[1:] or days)


def _date(ledger: Ledger, leader: str, day: date, compared: Settled) -> Date:
    row = ledger.rows.get((leader, day))
    terms = ledger.archive.of(row) if row else ledger.archive.current
    horizon = records.horizon_of(row) if row else terms.site.horizon(day)
    plans = [compared[name][day] for name in sorted(compared)]
    runs = [(real_start_of(plan), plan["settled_state"] or plan["end_state"]) for plan in plans]
    return Date(terms, horizon, terms.measured(horizon), runs)


def _fingerprint(
    ledger: Ledger, dates: Sequence[Date], start: State, is_independent: bool, compared: Settled
) -> str:
    days = [
        (each.terms.key, actuals_fingerprint(each.measured), json.dumps(each.runs, sort_keys=True))
        for each in dates
    ]
    span = dates[0].horizon.start, dates[-1].horizon.end
    meters = {
        name: ledger.inputs.readings[name].overlapping(*span)
        for name in ledger.site.metered.series_names()
    }
    keys = ledger.site.model_dump(mode="json", include={"metered"})
    costs = {
        name: [own[day]["realised_cost"] for day in sorted(own)] for name, own in compared.items()
    }
    return fingerprint(
        YARDSTICKS_VERSION,
        days,
        start,
        is_independent,
        meters,
        keys,
        json.dumps(costs, sort_keys=True),
    )


def _figures(comparison: Comparison, rows: Sequence[Row]) -> dict[str, Any]:
    savings = savings_of(by_date(rows), comparison).values()
    return {
        "dates": [day.isoformat() for day in comparison.dates],
        "simple": {name: costs.tolist() for name, costs in comparison.simple.items()},
        "metered": None if comparison.metered is None else comparison.metered.tolist(),
        "notes": comparison.notes,
        "yardsticks": [
            {"name": name, "cost": cost, "is_lower_bound": name == OPTIMUM and comparison.is_bound}
            for name, cost in comparison.costs.items()
        ],
        "savings": [
            {
                "method": s.method,
                "against": comparison.best,
                "saving": s.total,
                "captured": s.captured,
            }
            for s in savings
        ],
    }


def _from_figures(figures: dict[str, Any]) -> Comparison:
    optimum = next(row for row in figures["yardsticks"] if row["name"] == OPTIMUM)
    return Comparison(
        dates=[date.fromisoformat(day) for day in figures["dates"]],
        simple={name: np.array(costs) for name, costs in figures["simple"].items()},
        optimum=optimum["cost"],
        is_bound=optimum["is_lower_bound"],
        metered=None if figures["metered"] is None else np.array(figures["metered"]),
        notes=figures["notes"],
    )
