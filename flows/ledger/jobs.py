"""What each job starts from: the plant's state, and the readings that it may see."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from flows.ledger.book import MEMORY, Book
from flows.ledger.inputs import Inputs
from tasks.chain import Job
from tasks.errors import InputError, suggest
from tasks.evaluate.actuals import find_actuals
from tasks.evaluate.auto import candidates, choose
from tasks.evaluate.track_record import track_record
from tasks.forecast.base import forecaster_of
from tasks.forecast.history import History, MissingDataError
from tasks.horizon import Horizon
from tasks.models.model import model_of
from tasks.plans import FAILED, Actuals, Earlier, Problem, State
from tasks.site.auto import AUTO, Auto
from tasks.site.schema import HINDSIGHT, Method, Site
from tasks.stored import end_of


def choose_methods(site: Site, asked: Sequence[str] | None) -> list[str]:
    """`auto` runs only when it is named, or listed in the site file."""
    names = site.method_names
    for name in asked or ():
        if name not in names:
            raise InputError(f"site '{site.name}' has no method '{name}'. {suggest(name, names)}")
    return [name for name in names if (name in asked if asked else name != AUTO or site.auto)]


class Jobs:
    def __init__(self, inputs: Inputs, book: Book, is_independent: bool) -> None:
        self.inputs, self.site, self._book = inputs, inputs.site, book
        self._is_independent = is_independent
        self._auto = self.site.auto or Auto()
        self._candidates = candidates(self.site)
        self._measured = {name: inputs.readings[name] for name in self.site.needs()}

    def history(self, method: Method, horizon: Horizon) -> History:
        inputs = method.forecast.input_series(self.site.spare_series())
        readings = self._measured | {name: self.inputs.readings[name] for name in inputs}
        return History.seen_at(
            self.site.cutoff(horizon),
            horizon,
            readings,
            self.site.series,
            method.history_days,
            inputs,
        )

    def actuals(self, horizon: Horizon) -> tuple[Actuals | None, str]:
        return find_actuals(self._measured, horizon)

    def require_data(self, path: Path, names: Sequence[str], dates: Sequence[date]) -> None:
        """Raise, before anything is written, if no method has the data for any of the dates."""
        problem = ""
        for horizon in map(self.site.horizon, dates):
            for name in (name for name in names if name != HINDSIGHT):
                try:
                    method = self.site.methods.get(name) or next(iter(self._candidates.values()))
                    forecaster_of(method).check(self.history(method, horizon))
                    return
                except MissingDataError as error:
                    problem = problem or str(error)
            if list(names) == [HINDSIGHT]:
                if not (why := self.actuals(horizon)[1]):
                    return
                problem = (
                    problem or f"hindsight needs the actuals, but {why}. Run it once they are in."
                )
        if problem:
            raise InputError(f"{path}: {problem}")

    def job(self, name: str, horizon: Horizon) -> Job:
        actuals, _ = self.actuals(horizon)
        site, plant = self.site, self.inputs.plant
        earlier = [] if self._is_independent else self._earlier(name, horizon.date)
        cutoff = horizon.start if name == HINDSIGHT else site.cutoff(horizon)
        # How a plan really ended is known only once its last reading is before the cutoff.
        visible = [plan if plan.end <= cutoff else replace(plan, settled=None) for plan in earlier]
        start = model_of(site).start_state(site, plant, horizon, visible)

        def job_of(label: str, method: Method) -> Job:
            history = None if name == HINDSIGHT else self.history(method, horizon)
            return Job(
                label, Problem(site, plant, horizon, start, method), history, actuals, earlier
            )

        if name != AUTO:
            return job_of(name, site.methods.get(name) or site.plain_method())
        rivals = {label: job_of(label, method) for label, method in self._candidates.items()}
        record = track_record(self._book.before(AUTO, horizon.date, self._auto.days), cutoff)
        choice = choose(self._auto, list(rivals), record)
        return replace(rivals[choice.picked], name=AUTO, choice=choice, rivals=rivals)

    def _earlier(self, name: str, day: date) -> list[Earlier[State]]:
        return [
            Earlier(end_of(row), row["end_state"], row["settled_state"])
            for row in self._book.before(name, day, MEMORY.days)
            if row["status"] != FAILED
        ]
