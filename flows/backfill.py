"""Plan a range of dates, as the daily runs would have."""

from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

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
from warehouse.plans import Row

MOST_OVERHANG = timedelta(62)
Sites = Sequence[tuple[Path, Site]]


class _SiteWork(NamedTuple):
    """What is to be planned for one site."""

    ledger: Ledger
    methods: list[str]
    dates: list[date]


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
    if request.last < request.first:
        raise InputError(
            f"the range ends on {request.last}, before it starts on {request.first}. Swap the dates."
        )
    tracker = tracker or Tracker()
    outcome = Backfill()
    # Every site is read first, so that bad input in one is refused before anything is written.
    work = []
    for (path, site), names in zip(sites, methods_by_site(sites, request.methods), strict=True):
        site_work, warnings = _open(site, path, names, request, tracker, history_of)
        work.append(site_work)
        outcome.warnings += [f"{site.name}: {text}" for text in warnings]
    with tracker.workers(request.threads, request.dask) as workers:
        lanes = []
        for ledger, names, dates in work:
            tracker.step(f"{ledger.site.name}: store readings", ledger.inputs.store_readings)
            for name in names:
                lanes += lanes_of(ledger, name, dates, request.is_independent)
        drive(lanes, workers, outcome)
    for site_work in work:
        _summarise(site_work, outcome, tracker)
    return outcome


def _open(
    site: Site,
    path: Path,
    names: list[str],
    request: Request,
    tracker: Tracker,
    history_of: str | None,
) -> tuple[_SiteWork, list[str]]:
    """Read a site's data and its stored plans. Gives the work, and warnings."""
    asked = dates_between(request.first, request.last, site.horizon_days)
    sources = site.running(names), path, warehouse_path(path, request.warehouse)
    ends = site.horizon(asked[0]), site.horizon(asked[-1])
    inputs = tracker.step(f"{site.name}: ingest", load_inputs, *sources, *ends, history_of)
    dates = _within_the_data(inputs, names, asked)
    end_of_last_horizon = dates[-1] + timedelta(site.horizon_days - 1)
    ledger = Ledger(
        inputs,
        dates[0],
        min(request.last, end_of_last_horizon),
        flow_run=tracker.flow_run,
        is_independent=request.is_independent,
        spares_live=True,
    )
    ledger.jobs.require_data(path, names, dates, inputs.series_warnings())
    warnings = []
    if dates != asked:
        warnings.append(f"the range is clipped to the data, from {dates[0]} to {dates[-1]}.")
    warnings += inputs.warnings(site.horizon(dates[0]), site.horizon(dates[-1]))
    return _SiteWork(ledger, names, dates), warnings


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


def _summarise(work: _SiteWork, outcome: Backfill, tracker: Tracker) -> None:
    ledger, names, _ = work
    name = ledger.site.name
    rows, outdated = _current_rows(work)
    warnings = [
        f"the plans of {method} are out of date, so they are left out." for method in outdated
    ]
    comparison = tracker.step(f"{name}: yardsticks", comparison_of, ledger, rows, names)
    outcome.methods += totals(name, rows, names, comparison)
    if rows:
        sentences = range_verdict(rows, comparison, ledger.site)
        outcome.verdicts += [f"{name}: {text}" for text in sentences]
        if comparison:
            outcome.headlines[name] = sentences[0]
            outcome.yardsticks += comparison.as_json(name)
            warnings += comparison.notes
        outcome.reports.append(
            write_range_report(ledger.site, ledger.inputs.warehouse, rows, None, comparison)
        )
    warnings += _notes([row for row in rows if row["method"] in names and row["status"] != FAILED])
    outcome.warnings += [f"{name}: {text}" for text in warnings]


def _current_rows(work: _SiteWork) -> tuple[list[Row], list[str]]:
    """The range's plans, and the methods that are left out of them as outdated."""
    wanted = set(work.dates)
    rows = [row for (_, day), row in work.ledger.rows.items() if day in wanted]
    # A method that was not run may hold plans for another tariff or other data.
    others = {row["method"] for row in rows} - set(work.methods)
    outdated = sorted(method for method in others if not work.ledger.is_current(method, work.dates))
    return [row for row in rows if row["method"] not in outdated], outdated


def _notes(rows: list[Row]) -> list[str]:
    """What to know of these plans, each with its dates."""
    unsettled = {row["date"] for row in rows if row["realised_cost"] is None}
    live = {row["date"] for row in rows if row["is_live"]}
    resumed = {row["date"] for row in rows if _is_resumed(row)}
    warned = {row["date"] for row in rows if row["warnings"] and row["method"] != HINDSIGHT}
    notes = {
        "plans are not settled": unsettled,
        "plans that live runs issued were kept": live,
        "plans follow a date without one, and go on from the last known state": resumed,
        "plans carry warnings (see plan_revisions)": warned,
    }
    return [f"{note} on {date_ranges(sorted(days))}." for note, days in notes.items() if days]


def _is_resumed(row: Row) -> bool:
    return any(notice.subject == Subject.RESUMED for notice in notices_in(row))
