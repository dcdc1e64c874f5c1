"""Where a method's plant stood after each earlier date, as far as that was known at a cutoff."""

from contextlib import suppress
from datetime import date, timedelta

from flows.ledger import records
from flows.ledger.archive import Archive
from flows.ledger.book import MEMORY, Book
from flows.ledger.inputs import dates_between
from solvers.errors import SolveError
from tasks.fingerprint import fingerprint
from tasks.horizon import Horizon, date_ranges
from tasks.models.model import model_of
from tasks.plans import FAILED, AnyProblem, Earlier, Notice, Problem, State, Subject
from tasks.stored import end_of
from tasks.yardsticks import Terms
from warehouse.plans import Row


class Trail:
    def __init__(self, archive: Archive, book: Book, is_independent: bool) -> None:
        self._archive, self._book, self.is_independent = archive, book, is_independent
        self._model = model_of(archive.current.site)
        self._rolled: dict[str, State] = {}

    def start(
        self, method: str, terms: Terms, horizon: Horizon, cutoff: int | None = None
    ) -> State:
        """Without a cutoff, the real start: all that is known today counts."""
        rows = self._rows(method, horizon.date)
        if self._model.coast:
            earlier = self._followed(rows, horizon.date, cutoff)
        else:
            earlier = [_as_known(row, cutoff) for row in rows if row["status"] != FAILED]
        return self._model.start_state(terms.site, terms.plant, horizon, earlier)

    def notices(self, method: str, horizon: Horizon) -> list[Notice]:
        """Says so if the plant's state had to be carried over dates without a plan."""
        sound = (row for row in self._rows(method, horizon.date) if row["status"] != FAILED)
        after = [row["date"] + timedelta(row["days"]) for row in sound]
        missed_from = max((day for day in after if day <= horizon.date), default=horizon.date)
        if missed := dates_between(missed_from, horizon.date - timedelta(1)):
            text = (
                f"There is no plan for {date_ranges(missed)}, so this one goes on from the last "
                f"known state, at the end of {missed_from - timedelta(1)}."
            )
            return [Notice(text, Subject.RESUMED)]
        return []

    def _rows(self, method: str, day: date) -> list[Row]:
        return [] if self.is_independent else [*self._book.before(method, day, MEMORY.days)]

    def _followed(self, rows: list[Row], day: date, cutoff: int | None) -> list[Earlier[State]]:
        """Every date since the first plan. Those not settled by the cutoff are rolled through."""
        by_date, trail = {row["date"]: row for row in rows}, list[Earlier[State]]()
        for past in dates_between(min(by_date, default=day), day - timedelta(1)):
            row = by_date.get(past)
            if row and (known := _as_known(row, cutoff)).settled:
                trail.append(known)
                continue
            terms = self._archive.of(row) if row else self._archive.current
            site, plant = terms.site, terms.plant
            horizon = records.horizon_of(row) if row else site.horizon(past)
            if row and not trail and row["status"] != FAILED:  # what led to it is out of memory
                start = row["start_state"]
            else:
                start = self._model.start_state(site, plant, horizon, trail)
            problem = Problem(site, plant, horizon, start, site.plain_method())
            end = self._roll(problem, terms, row, min(cutoff or horizon.end, horizon.end))
            trail.append(Earlier(horizon.end, end, end))
        return trail

    def _roll(self, problem: AnyProblem, terms: Terms, row: Row | None, cutoff: int) -> State:
        plan = row and (row["fingerprint"], row["status"], row["method"])
        key = fingerprint(plan, terms.key, problem.horizon.start, problem.start, cutoff)
        if key not in self._rolled:
            self._rolled[key] = self._end_of(problem, terms, row, cutoff)
        return self._rolled[key]

    def _end_of(self, problem: AnyProblem, terms: Terms, row: Row | None, cutoff: int) -> State:
        """The plan on the readings that there are, and on its own forecast elsewhere."""
        measured = terms.measured(problem.horizon, cutoff)
        if row and row["status"] != FAILED:
            result = self._book.result(row)
            filled = measured.filled_with(result.forecast.mean if result.forecast else {})
            with suppress(SolveError):
                if filled.has_values and (
                    end := self._model.settle(problem, result.plan, filled).end_state
                ):
                    return end
        assert self._model.coast is not None
        return self._model.coast(problem, measured)


def _as_known(row: Row, cutoff: int | None) -> Earlier[State]:
    """How a plan really ended is known only once its last reading is before the cutoff."""
    end = end_of(row)
    is_over = cutoff is None or end <= cutoff
    return Earlier(end, row["end_state"], row["settled_state"] if is_over else None)
