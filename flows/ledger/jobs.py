"""What each job starts from: the plant's state, and the readings that it may see."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

from flows.ledger.archive import Archive
from flows.ledger.book import Book
from flows.ledger.trail import Trail
from tasks.chain import Job
from tasks.errors import InputError, suggest
from tasks.evaluate.auto import candidates, choose
from tasks.evaluate.track_record import track_record
from tasks.forecast.base import forecaster_of
from tasks.forecast.history import History, MissingDataError
from tasks.horizon import Horizon
from tasks.measured import Measured
from tasks.models.model import model_of
from tasks.plans import Problem
from tasks.site.auto import AUTO, Auto
from tasks.site.schema import HINDSIGHT, Method, Site
from tasks.yardsticks import Terms


def choose_methods(site: Site, asked: Sequence[str] | None) -> list[str]:
    """`auto` runs only when it is named, or listed in the site file."""
    names = site.method_names
    for name in asked or ():
        if name not in names:
            raise InputError(f"site '{site.name}' has no method '{name}'. {suggest(name, names)}")
    return [name for name in names if (name in asked if asked else name != AUTO or site.auto)]


class Jobs:
    def __init__(self, archive: Archive, book: Book, trail: Trail) -> None:
        self._current, self._book, self._trail = archive.current, book, trail
        self.site = archive.current.site
        self._auto = self.site.auto or Auto()
        self._candidates = candidates(self.site)

    def history(self, method: Method, horizon: Horizon, terms: Terms | None = None) -> History:
        terms = terms or self._current
        site, inputs = terms.site, method.forecast.input_series(terms.site.spare_series())
        readings = {name: terms.readings[name] for name in (*site.needs(), *inputs)}
        cutoff = site.cutoff(horizon)
        return History.seen_at(cutoff, horizon, readings, site.series, method.history_days, inputs)

    def _recent(
        self, method: Method, horizon: Horizon, terms: Terms, cutoff: int
    ) -> History | None:
        """Every series that the plant reads, known ahead or not, as past days."""
        site = terms.site
        if not (days := site.recent_days(method)):
            return None
        readings = {name: terms.readings[name] for name in site.needs()}
        seen = History.seen_at(cutoff, horizon, readings, site.series, days)
        return replace(seen, past=seen.past | seen.ahead, ahead={})

    def actuals(self, horizon: Horizon, terms: Terms | None = None) -> tuple[Measured | None, str]:
        """What settles a plan, or else why nothing does yet."""
        measured = (terms or self._current).measured(horizon)
        return (None, gap) if (gap := measured.gap) else (measured, "")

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

    def job(self, name: str, horizon: Horizon, terms: Terms | None = None) -> Job:
        own = terms or self._current
        site, actuals = own.site, self.actuals(horizon, own)[0]
        cutoff = horizon.start if name == HINDSIGHT else site.cutoff(horizon)
        start = self._trail.start(name, own, horizon, cutoff)
        real_start = self._trail.start(name, own, horizon) if model_of(site).coast else start
        notices = self._trail.notices(name, horizon)

        def job_of(label: str, method: Method) -> Job:
            history = None if name == HINDSIGHT else self.history(method, horizon, own)
            recent = self._recent(method, horizon, own, cutoff)
            problem = Problem(site, own.plant, horizon, start, method, recent)
            return Job(label, problem, history, actuals, real_start, notices)

        if name != AUTO:
            return job_of(name, site.methods.get(name) or site.plain_method())
        rivals = {label: job_of(label, method) for label, method in self._candidates.items()}
        record = track_record(self._book.before(AUTO, horizon.date, self._auto.days), cutoff)
        choice = choose(self._auto, list(rivals), record)
        return replace(rivals[choice.picked], name=AUTO, choice=choice, rivals=rivals)
