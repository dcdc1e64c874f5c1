"""Plan a range of dates, as the daily runs would have."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path

from flows.ledger import Ledger, choose_methods
from flows.ledger.comparisons import comparison_of
from flows.ledger.inputs import Inputs, dates_between, load_inputs, warehouse_path
from flows.ledger.outcomes import Backfill
from flows.ledger.outputs import write_range_report
from flows.runtime.lanes import drive, lanes_of
from flows.runtime.request import Request
from flows.runtime.tracker import Tracker
from tasks.errors import InputError
from tasks.evaluate.totals import totals
from tasks.evaluate.verdict import range_verdict
from tasks.horizon import date_ranges
from tasks.ingest.coverage import plannable_dates
from tasks.plans import FAILED, Subject
from tasks.site.load import load_site
from tasks.site.schema import HINDSIGHT, NOMINAL, Site
from tasks.stored import notices_in

MOST_OVERHANG = timedelta(62)
Sites = Sequence[tuple[Path, Site]]


def load_sites(paths: Sequence[Path]) -> Sites:
    sites = [(path, load_site(path)) for path in dict.fromkeys(paths)]
    for name, count in Counter(site.name for _, site in sites).items():
        if count > 1:
            raise InputError(
                f"{count} of the site files have the name '{name}'. Give each its own."
            )
    return sites


def methods_by_site(sites: Sites, asked: Sequence[str] | None) -> list[list[str]]:
    """A name need only be known to one of the sites."""
    if not asked:
        return [choose_methods(site, None) for _, site in sites]
    known = [[name for name in site.method_names if name in asked] for _, site in sites]
    # This raises for any name that no site knows.
    choose_methods(sites[0][1], sorted(set(asked).difference(*known)))
    return known


def backfill_sites(
    sites: Sites, request: Request, tracker: Tracker | None = None, history_of: str | None = None
) -> Backfill:
    """`history_of` names the site whose stored readings to use, if they are not each one's own."""
    first, last, is_independent = request.first, request.last, request.is_independent
    if last < first:
        raise InputError(f"the range ends on {last}, before it starts on {first}. Swap the dates.")
    tracker, outcome, work = tracker or Tracker(), Backfill(), []
    for (path, site), names in zip(sites, methods_by_site(sites, request.methods), strict=True):
        dates = dates_between(first, last, site.horizon_days)
        ends = site.horizon(dates[0]), site.horizon(dates[-1])
        sources = site.running(names), path, warehouse_path(path, request.warehouse)
        inputs = tracker.step(f"{site.name}: ingest", load_inputs, *sources, *ends, history_of)
        if (within := _within_the_data(inputs, names, dates)) != dates:
            outcome.warnings.append(
                f"{site.name}: the range is clipped to the data, from {within[0]} to {within[-1]}."
            )
            dates, ends = within, (site.horizon(within[0]), site.horizon(within[-1]))
        ledger = Ledger(
            inputs,
            dates[0],
            min(last, dates[-1] + timedelta(site.horizon_days - 1)),
            flow_run=tracker.flow_run,
            is_independent=is_independent,
            spares_live=True,
        )
        ledger.jobs.require_data(path, names, dates, inputs.series_warnings())
        outcome.warnings += [f"{site.name}: {text}" for text in inputs.warnings(*ends)]
        work.append((ledger, names, dates))
    with tracker.workers(request.threads, request.dask) as workers:
        lanes = []
        for ledger, names, dates in work:
            tracker.step(f"{ledger.site.name}: store readings", ledger.inputs.store_readings)
            for name in names:
                lanes += lanes_of(ledger, name, dates, is_independent)
        drive(lanes, workers, outcome)
    for ledger, names, dates in work:
        _summarise(ledger, names, dates, outcome, tracker)
    return outcome


def _within_the_data(inputs: Inputs, names: list[str], dates: list[date]) -> list[date]:
    """An end that is a little outside the data stays, so that its dates are reported as failed."""
    site = inputs.site
    usable = plannable_dates(site, {name: inputs.readings[name] for name in site.needs()})
    asked = [name for name in names if name in site.methods] or [NOMINAL]
    planned = [day for name in asked for day in usable[name]]
    if not planned:
        return dates
    first, last = min(planned), max(usable[HINDSIGHT] or planned)
    first = first if first - dates[0] > MOST_OVERHANG else date.min
    last = last if dates[-1] - last > MOST_OVERHANG else date.max
    return [day for day in dates if first <= day <= last] or dates[:1]


def _summarise(
    ledger: Ledger, names: list[str], dates: list[date], outcome: Backfill, tracker: Tracker
) -> None:
    name, wanted = ledger.site.name, set(dates)
    rows = [row for (_, day), row in ledger.rows.items() if day in wanted]
    # A method that was not run may hold plans for another tariff or other data.
    others = {row["method"] for row in rows} - set(names)
    outdated = {method for method in others if not ledger.is_current(method, dates)}
    rows = [row for row in rows if row["method"] not in outdated]
    outcome.warnings += [
        f"{name}: the plans of {method} are out of date, so they are left out."
        for method in sorted(outdated)
    ]
    comparison = tracker.step(f"{name}: yardsticks", comparison_of, ledger, rows, names)
    outcome.methods += totals(name, rows, names, comparison)
    if rows:
        sentences = range_verdict(rows, comparison, ledger.site)
        outcome.verdicts += [f"{name}: {text}" for text in sentences]
        if comparison:
            outcome.headlines[name] = sentences[0]
            outcome.yardsticks += comparison.as_json(name)
            outcome.warnings += [f"{name}: {note}" for note in comparison.notes]
        outcome.reports.append(
            write_range_report(ledger.site, ledger.inputs.warehouse, rows, None, comparison)
        )
    own = [row for row in rows if row["method"] in names and row["status"] != FAILED]
    notes = {
        "plans are not settled": {row["date"] for row in own if row["realised_cost"] is None},
        "plans that live runs issued were kept": {row["date"] for row in own if row["is_live"]},
        "plans follow a date without one, and go on from the last known state": {
            row["date"] for row in own if Subject.RESUMED in (n.subject for n in notices_in(row))
        },
        "plans carry warnings (see plan_revisions)": {
            row["date"] for row in own if row["warnings"] and row["method"] != HINDSIGHT
        },
    }
    outcome.warnings += [
        f"{name}: {note} on {date_ranges(sorted(days))}." for note, days in notes.items() if days
    ]
