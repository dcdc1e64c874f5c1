"""Keep workers busy with dates that must be planned in order."""

import time
from bisect import insort
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from queue import SimpleQueue
from typing import Any

from flows.ledger import Ledger, Ticket
from flows.ledger.book import Book
from flows.ledger.outcomes import Tally
from flows.runtime.tracker import PlanFailedError, watcher
from flows.runtime.workers import Workers
from tasks.plans import FAILED, Plan, Result, State
from tasks.site.auto import AUTO

STORE_EVERY_SECONDS = 3.0
LONGEST_PAUSE_SECONDS = 30.0  # the most finished work that a crash can lose
STORING_SHARE = 0.1  # of a backfill's time


@dataclass
class Lane:
    """Dates of one method, each of which starts where the last one ended."""

    ledger: Ledger
    method: str
    dates: deque[date]


def lanes_of(ledger: Ledger, method: str, dates: list[date], is_independent: bool) -> list[Lane]:
    # `auto` learns from its earlier days, even when the plant starts afresh on each.
    if is_independent and method != AUTO:
        return [Lane(ledger, method, deque([day])) for day in dates]
    return [Lane(ledger, method, deque(dates))]


def drive(lanes: Iterable[Lane], workers: Workers, tally: Tally) -> None:
    """Plan every date. Only this thread touches the ledgers and the warehouse."""
    waiting = deque(sorted(lanes, key=_most_dates_first))
    books = list(dict.fromkeys(lane.ledger.book for lane in waiting))
    total = sum(len(lane.dates) for lane in waiting)
    finished: SimpleQueue[tuple[Lane, Ticket, Any]] = SimpleQueue()
    # A queue keeps workers fed, but among few lanes it would hold up the slowest.
    most_running = workers.count * (2 if len(waiting) > 4 * workers.count else 1)
    running, store_at = 0, time.monotonic() + STORE_EVERY_SECONDS
    try:
        while waiting or running:
            while waiting and running < most_running:
                if ticket := _next_ticket(lane := waiting.popleft(), tally):
                    future = workers.submit(ticket.job)
                    future.add_done_callback(
                        lambda _, entry=(lane, ticket, future): finished.put(entry)
                    )
                    running += 1
            if running:
                lane, ticket, future = finished.get()
                _take(lane, ticket, _result_of(ticket, future), tally)
                insort(waiting, lane, key=_most_dates_first)
                running -= 1
            watcher.get()(tally.counts.total(), total)
            if time.monotonic() > store_at:
                store_at = _store(books)
    finally:
        Book.store_together(books)


def _store(books: list[Book]) -> float:
    """Gives the time of the next. Many sites take longer to store, and so wait longer."""
    began = time.monotonic()
    Book.store_together(books)
    now = time.monotonic()
    pause = max((now - began) / STORING_SHARE, STORE_EVERY_SECONDS)
    return now + min(pause, LONGEST_PAUSE_SECONDS)


def _most_dates_first(lane: Lane) -> int:
    """The slowest method falls behind. Left to wait its turn, it would end alone on one worker."""
    return -len(lane.dates)


def _next_ticket(lane: Lane, tally: Tally) -> Ticket | None:
    while lane.dates:
        day = lane.dates.popleft()
        if ticket := lane.ledger.ticket(lane.method, lane.ledger.site.horizon(day)):
            return ticket
        tally.counts["skipped" if (lane.method, day) in lane.ledger.rows else "no actuals"] += 1
    return None


def _result_of(ticket: Ticket, future: Any) -> Result:
    """The chain itself never raises, but a worker can be lost."""
    job = ticket.job
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, PlanFailedError) and isinstance(error.results, Result):
            return error.results
        lost: Plan[State] = Plan(
            FAILED, message=f"its worker failed ({type(error).__name__}: {error})"
        )
        return Result(job.name, job.problem.horizon, job.stored.plan if job.stored else lost)


def _take(lane: Lane, ticket: Ticket, result: Result, tally: Tally) -> None:
    lane.ledger.record(ticket, result)
    if result.plan.status == FAILED:
        days = tally.failed.setdefault((lane.ledger.site.name, lane.method), {})
        days[result.horizon.date] = result.plan.message or ""
        tally.counts["failed"] += 1
    else:
        tally.counts["skipped" if ticket.job.stored else "planned"] += 1
