"""One run: ingest, settle what is due, plan one horizon with each method, store and report."""

import time
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from flows.ledger import Ledger, choose_methods
from flows.ledger.book import MEMORY
from flows.ledger.inputs import load_inputs, next_date, warehouse_path
from flows.ledger.outcomes import Run
from flows.ledger.outputs import publish
from flows.runtime.tracker import Tracker
from tasks.chain import run_chain
from tasks.evaluate.auto import candidates
from tasks.horizon import Horizon
from tasks.plans import FAILED, Result, Subject
from tasks.site.auto import AUTO
from tasks.site.load import load_site
from tasks.site.schema import HINDSIGHT, Site


def run_site(
    site_file: Path | str,
    day: date | None = None,
    methods: Sequence[str] | None = None,
    warehouse: Path | str | None = None,
    *,
    tracker: Tracker | None = None,
    is_scheduled: bool = False,
) -> Run:
    """Plan the horizon that starts on a local date, by default tomorrow."""
    path, tracker = Path(site_file), tracker or Tracker()
    site = load_site(path)
    names = choose_methods(site, methods)
    horizon = site.horizon(day or next_date(site))
    store = warehouse_path(path, warehouse)
    inputs = tracker.step("ingest", load_inputs, site.running(names), path, store, horizon, horizon)
    ledger = Ledger(
        inputs, horizon.date, horizon.date, flow_run=tracker.flow_run, is_scheduled=is_scheduled
    )
    ledger.jobs.require_data(path, names, [horizon.date])
    tracker.step("store readings", inputs.store_readings)
    unsettled = _settle_earlier(ledger, horizon, tracker)

    results: list[Result] = []
    for name in names:
        if ticket := ledger.ticket(name, horizon):
            results.append(run_chain(ticket.job, tracker.chain(name)))
            ledger.record(ticket, results[-1])
        if ticket := ledger.replan_ticket(name, horizon.date, int(time.time())):
            results.append(run_chain(ticket.job, tracker.chain(name)))
            ledger.record(ticket, results[-1])
    # Replaying a past date issues nothing, but a schedule's late run still does.
    is_live = is_scheduled or horizon.end > time.time()
    issued = [name for name in names if is_live and name != HINDSIGHT]
    tracker.step("store plans", ledger.book.issue, horizon.date, issued)

    rows = [
        ledger.rows[name, horizon.date] for name in names if (name, horizon.date) in ledger.rows
    ]
    warnings = inputs.warnings(horizon, horizon)
    warnings += unsettled + [text for result in results for text in result.warnings]
    if why := ledger.jobs.actuals(horizon)[1]:
        warnings += [] if is_live else [f"The plans are not settled: {why}."]
    shown, report, exports = tracker.step(
        "report", publish, site, store, horizon.date, names, warnings
    )
    return Run(shown, rows, shown.warnings, report, exports, any(r.is_bad_input for r in results))


def _settle_earlier(ledger: Ledger, horizon: Horizon, tracker: Tracker) -> list[str]:
    """Settle earlier plans whose actuals have come or changed, and plan their hindsight.

    Later plans follow, as a month's peak carries on. A new tariff alone rewrites no past cost.
    """
    warnings = []
    recent = [
        row for (_, day), row in ledger.rows.items() if horizon.date - MEMORY <= day < horizon.date
    ]
    since = min((row["date"] for row in recent if ledger.has_news(row)), default=horizon.date)
    for day in sorted({row["date"] for row in recent if row["date"] >= since}):
        past, terms = ledger.site.horizon(day), ledger.terms_on(day)
        rows = [row for (_, planned), row in ledger.rows.items() if planned == day]
        was_waiting = any(row["status"] != FAILED and row["realised_cost"] is None for row in rows)
        for name in ledger.site.method_names:
            is_planned = (name, day) in ledger.rows
            plans_anew = name == HINDSIGHT and (was_waiting or is_planned)
            if (is_planned or plans_anew) and (
                ticket := ledger.ticket(name, past, not plans_anew, terms)
            ):
                result = tracker.step(f"settle {day}: {name}", run_chain, ticket.job)
                ledger.record(ticket, result)
                warnings += [
                    f"{day}, {name}: {notice.text}"
                    for notice in result.plan.warnings
                    if notice.subject is Subject.UNSETTLED
                ]
    return warnings


def replanning_methods(site: Site) -> dict[str, int]:
    """The methods that may plan a horizon again, and how often, in seconds."""
    every = {name: method.replan_seconds for name, method in site.methods.items()}
    if site.auto:
        every[AUTO] = min(
            (m.replan_seconds for m in candidates(site).values() if m.replan_seconds), default=None
        )
    return {name: seconds for name, seconds in every.items() if seconds}
