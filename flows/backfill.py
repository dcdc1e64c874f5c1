"""Plan a range of dates, as the daily runs would have."""

import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from flows.inputs import dates_between, history_days, load_inputs, warehouse_path
from flows.ledger import Ledger, Ticket, choose_methods
from flows.outputs import write_range_report
from flows.tracker import Tracker, watcher
from flows.workers import Workers
from tasks.chain import Result
from tasks.errors import InputError
from tasks.evaluate.totals import totals
from tasks.evaluate.verdict import standings, verdict
from tasks.horizon import DAY, date_ranges
from tasks.site.auto import AUTO
from tasks.site.load import load_site
from tasks.site.schema import HINDSIGHT, Site
from tasks.solve.base import FAILED, Plan

STORE_EVERY_SECONDS = 3.0  # the most finished work that a crash can lose


@dataclass
class Backfill:
    """Counts are of plans: one for each site, date and method."""

    counts: Counter[str] = field(default_factory=Counter)
    methods: list[dict[str, Any]] = field(default_factory=list)
    # by site and method
    failed: dict[tuple[str, str], dict[date, str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    verdicts: list[str] = field(default_factory=list)
    reports: list[Path] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return [
            f"{site}: {method} failed on {date_ranges(sorted(days))}, and went on from the site "
            f"file's initial state. On {min(days)}: {days[min(days)]}"
            for (site, method), days in self.failed.items()
        ]

    def as_json(self) -> dict[str, Any]:
        return {name: self.counts[name] for name in ("planned", "skipped", "failed")} | {
            "methods": self.methods
        }


@dataclass
class Lane:
    """Dates that must be planned in order, because each starts where the last one ended."""

    ledger: Ledger
    method: str
    dates: deque[date]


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
    known = [
        [name for name in [*site.methods, AUTO, HINDSIGHT] if name in asked] for _, site in sites
    ]
    # This raises for any name that no site knows.
    choose_methods(sites[0][1], sorted(set(asked).difference(*known)))
    return known


def backfill_sites(
    sites: Sites,
    first: date,
    last: date,
    methods: Sequence[str] | None,
    warehouse: Path | str | None,
    is_independent: bool,
    workers: AbstractContextManager[Workers],
    tracker: Tracker | None = None,
) -> Backfill:
    if last < first:
        raise InputError(f"the range ends on {last}, before it starts on {first}. Swap the dates.")
    tracker = tracker or Tracker()
    outcome = Backfill()
    work = []
    for (path, site), names in zip(sites, methods_by_site(sites, methods), strict=True):
        store = warehouse_path(path, warehouse)
        dates = dates_between(first, last, site.horizon_days)
        ends = site.horizon(dates[0]), site.horizon(dates[-1])
        inputs = tracker.step(f"{site.name}: ingest", load_inputs, site, path, store, *ends)
        ledger = Ledger(
            inputs,
            first,
            last,
            flow_run=tracker.flow_run,
            is_independent=is_independent,
            spares_live=True,
        )
        ledger.require_data(path, names, dates)
        since = ends[0].start - history_days(site) * DAY
        outcome.warnings += [f"{site.name}: {text}" for text in inputs.warnings(since, ends[1].end)]
        work.append((ledger, names, dates))
    lanes = deque(
        Lane(ledger, name, deque(own))
        for ledger, names, dates in work
        for name in names
        # `auto` learns from its earlier days, even when the plant starts afresh on each.
        for own in ([[day] for day in dates] if is_independent and name != AUTO else [dates])
    )
    with workers as pool:
        for ledger, _, _ in work:
            tracker.step(f"{ledger.site.name}: store readings", ledger.inputs.store_readings)
        _drive(lanes, pool, outcome)
    for ledger, names, dates in work:
        _summarise(ledger, names, dates, outcome)
    return outcome


def _drive(lanes: deque[Lane], workers: Workers, outcome: Backfill) -> None:
    """Keep the workers busy. Only this thread touches the ledgers and the warehouse."""
    ledgers = {lane.ledger for lane in lanes}
    total = sum(len(lane.dates) for lane in lanes)
    finished: SimpleQueue[tuple[Lane, Ticket, Any]] = SimpleQueue()
    running, stored_at = 0, time.monotonic()
    try:
        while lanes or running:
            while lanes and running < 2 * workers.count:
                if ticket := _next_ticket(lane := lanes.popleft(), outcome):
                    future = workers.submit(ticket.job)
                    future.add_done_callback(
                        lambda _, entry=(lane, ticket, future): finished.put(entry)
                    )
                    running += 1
            if running:
                lane, ticket, future = finished.get()
                _take(lane, ticket, _result_of(ticket, future), outcome)
                lanes.append(lane)
                running -= 1
            watcher.get()(outcome.counts.total(), total)
            if time.monotonic() - stored_at > STORE_EVERY_SECONDS:
                for ledger in ledgers:
                    ledger.store()
                stored_at = time.monotonic()
    finally:
        for ledger in ledgers:
            ledger.store()


def _next_ticket(lane: Lane, outcome: Backfill) -> Ticket | None:
    while lane.dates:
        day = lane.dates.popleft()
        if ticket := lane.ledger.ticket(lane.method, lane.ledger.site.horizon(day)):
            return ticket
        outcome.counts["skipped" if (lane.method, day) in lane.ledger.rows else "no actuals"] += 1
    return None


def _result_of(ticket: Ticket, future: Any) -> Result:
    """The chain itself never raises, but a worker can be lost."""
    job = ticket.job
    try:
        return future.result()
    except Exception as error:
        lost = Plan(FAILED, message=f"its worker failed ({type(error).__name__}: {error})")
        return getattr(error, "results", None) or Result(
            job.name, job.problem.horizon, job.stored.plan if job.stored else lost
        )


def _take(lane: Lane, ticket: Ticket, result: Result, outcome: Backfill) -> None:
    lane.ledger.record(ticket, result)
    if result.plan.status == FAILED:
        days = outcome.failed.setdefault((lane.ledger.site.name, lane.method), {})
        days[result.horizon.date] = result.plan.message or ""
    outcome.counts[
        "failed" if result.plan.status == FAILED else "skipped" if ticket.job.stored else "planned"
    ] += 1


def _summarise(ledger: Ledger, names: list[str], dates: list[date], outcome: Backfill) -> None:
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
    outcome.methods += totals(name, rows, names)
    if rows:
        outcome.verdicts += [
            f"{name}: {text}" for text in verdict(standings(rows), ledger.site.currency)
        ]
        outcome.reports.append(write_range_report(ledger.site, ledger.inputs.warehouse, rows))
    own = [row for row in rows if row["method"] in names and row["status"] != FAILED]
    notes = {
        "plans are not settled": {row["date"] for row in own if row["realised_cost"] is None},
        "plans that live runs issued were kept": {row["date"] for row in own if row["is_live"]},
        "plans carry warnings (see plan_revisions)": {
            row["date"] for row in own if row["warnings"] and row["method"] != HINDSIGHT
        },
    }
    outcome.warnings += [
        f"{name}: {note} on {date_ranges(sorted(days))}." for note, days in notes.items() if days
    ]
