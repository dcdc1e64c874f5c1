"""Which plans are current, which jobs remain, and what each one starts from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path

from flows import records
from flows.inputs import Inputs, has_content
from tasks.chain import Job, Result
from tasks.errors import InputError, suggest
from tasks.evaluate.actuals import find_actuals
from tasks.evaluate.auto import candidates, choose
from tasks.fingerprint import fingerprint
from tasks.forecast.history import History, MissingDataError
from tasks.horizon import Horizon, midnight
from tasks.site.auto import AUTO, Auto
from tasks.site.schema import HINDSIGHT, Method, Site
from tasks.solve.base import FAILED, Actuals, Earlier, Problem, model_of
from warehouse.connection import transaction
from warehouse.plans import Entry, Row, mark_live, read_plans, store_entries

# Raise this when a change gives other results from the same inputs: reruns then plan again.
RESULTS_VERSION = 1
# The longest memory that a plant has is that of its monthly peak.
MEMORY = timedelta(days=31)
UNSETTLED = "no actuals"


def choose_methods(site: Site, asked: Sequence[str] | None) -> list[str]:
    """`auto` runs only when it is named, or listed in the site file."""
    names = site.method_names
    for name in asked or ():
        if name not in names:
            raise InputError(f"site '{site.name}' has no method '{name}'. {suggest(name, names)}")
    return [name for name in names if (name in asked if asked else name != AUTO or site.auto)]


def _actuals_fingerprint(actuals: Actuals | None) -> str:
    return fingerprint(actuals) if actuals else UNSETTLED


def _end_of(row: Row) -> int:
    return midnight(row["date"] + timedelta(row["days"]), row["timezone"])


@dataclass(frozen=True)
class Ticket:
    """A job, and the fingerprints under which its result will be stored."""

    job: Job
    plan_fingerprint: str
    settlement_fingerprint: str


class Ledger:
    """One site's plans over a range of dates. Only the process that runs the flow holds one."""

    def __init__(
        self,
        inputs: Inputs,
        first: date,
        last: date,
        *,
        flow_run: str | None = None,
        is_independent: bool = False,
        spares_live: bool = False,
    ) -> None:
        self.inputs, self.site = inputs, inputs.site
        self._is_independent, self._spares_live = is_independent, spares_live
        self._origin = {"flow_run": flow_run, "product_version": version("hedgewatt")}
        self._plant_settings = self.site.plant_settings()
        self._plant_fingerprint = fingerprint(RESULTS_VERSION, self._plant_settings, inputs.plant)
        self._auto = self.site.auto or Auto()
        self._candidates = candidates(self.site)
        self._measured = {name: inputs.readings[name] for name in self.site.needs()}
        self._unstored: list[Entry] = []
        self.rows: dict[tuple[str, date], Row] = {}
        if has_content(inputs.warehouse):
            with transaction(inputs.warehouse) as connection:
                rows = read_plans(
                    connection,
                    self.site.name,
                    first - max(MEMORY, timedelta(self._auto.days + 7)),
                    last,
                )
            self.rows = {(row["method"], row["date"]): row for row in rows}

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
                    method.forecast.check(self.history(method, horizon))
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

    def is_current(self, name: str, dates: Sequence[date]) -> bool:
        """Whether a method's stored plans on these dates are what planning them again would give."""
        sound = (
            day for day in dates if self.rows.get((name, day), {}).get("status", FAILED) != FAILED
        )
        is_known = name in self.site.method_names
        return is_known and not any(self.ticket(name, self.site.horizon(day)) for day in sound)

    def has_news(self, row: Row) -> bool:
        """Whether a plan's actuals have come, changed or gone since it was last settled."""
        actuals, _ = self.actuals(self.site.horizon(row["date"]))
        settled = row["settled_fingerprint"] or UNSETTLED
        return row["status"] != FAILED and not settled.startswith(_actuals_fingerprint(actuals))

    def ticket(self, name: str, horizon: Horizon, keep_plan: bool = False) -> Ticket | None:
        """What remains to be done for a method on a horizon, if anything.

        With `keep_plan`, a stored plan is only settled, whatever has changed since it was made.
        """
        row = self.rows.get((name, horizon.date))
        job = self.job(name, horizon)
        actuals = job.actuals
        inputs = job.history or actuals
        planned = fingerprint(
            self._plant_fingerprint, job.problem.method, horizon, job.problem.start, inputs
        )
        model = model_of(self.site)
        rivals = [(rival.problem.method, rival.history) for rival in job.rivals.values()]
        realised_start = model.start_state(self.site, self.inputs.plant, horizon, job.earlier)
        settled = _actuals_fingerprint(actuals)
        if actuals:
            settled += f" {fingerprint(self._plant_fingerprint, realised_start, rivals)}"
        if row is None or row["status"] == FAILED:
            return Ticket(job, planned, settled) if inputs and not keep_plan else None
        if self._spares_live and row["is_live"] and not self.has_news(row):
            return None  # it keeps the cost that it had under that day's plant and tariff
        keep_plan |= inputs is None or (self._spares_live and row["is_live"])
        if row["fingerprint"] != planned and not keep_plan:
            return Ticket(job, planned, settled)
        if (row["settled_fingerprint"] or UNSETTLED) == settled:
            return None
        return self._settling_ticket(job, row, settled)

    def _settling_ticket(self, job: Job, row: Row, settled: str) -> Ticket:
        with transaction(self.inputs.warehouse) as connection:
            stored = records.read_result(connection, row)
        horizon = records.horizon_of(row)  # the site's step may have changed since
        problem = replace(job.problem, horizon=horizon, start=row["start_state"])
        actuals, _ = self.actuals(horizon)
        job = replace(job, problem=problem, history=None, actuals=actuals, stored=stored)
        return Ticket(job, row["fingerprint"], settled)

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
            return job_of(name, site.methods.get(name, Method()))
        rivals = {label: job_of(label, method) for label, method in self._candidates.items()}
        choice = choose(self._auto, list(rivals), self._track_record(horizon.date, cutoff))
        return replace(rivals[choice["picked"]], name=AUTO, choice=choice, rivals=rivals)

    def _track_record(self, day: date, cutoff: int) -> list[dict]:
        """The candidates' results on the horizons that were over by the cutoff."""
        rows = (
            self.rows.get((AUTO, day - timedelta(back))) for back in range(self._auto.days, 0, -1)
        )
        over = (row for row in rows if row and _end_of(row) <= cutoff)
        return [(row["settled_details"] or {}).get("candidates", {}) for row in over]

    def _earlier(self, name: str, day: date) -> list[Earlier]:
        rows = (self.rows.get((name, day - timedelta(back))) for back in range(MEMORY.days, 0, -1))
        return [
            Earlier(_end_of(row), row["end_state"], row["settled_state"])
            for row in rows
            if row and row["status"] != FAILED
        ]

    def record(self, ticket: Ticket, result: Result) -> None:
        """Take a result in. Later tickets see it at once, and the warehouse at the next `store`."""
        job, key = ticket.job, (result.name, result.horizon.date)
        plan = records.plan_row(result) | self._origin
        plan |= {
            "start_state": job.problem.start,
            "settings": self._plant_settings | job.problem.method.model_dump(mode="json"),
            "fingerprint": ticket.plan_fingerprint,
            "is_live": False,
        }
        settled = ticket.settlement_fingerprint if result.settlement else UNSETTLED
        settlement = records.settlement_row(result.settlement)
        settlement |= {"fingerprint": settled, "flow_run": self._origin["flow_run"]}
        self._unstored.append(
            Entry(
                plan,
                result.horizon.edges,
                records.plan_curves(result),
                settlement if result.settlement or (job.stored and not job.actuals) else None,
                records.schedule_curves(result.settlement.realised if result.settlement else {}),
                spares_live=self._spares_live,
                is_settlement_only=job.stored is not None,
            )
        )
        self.rows[key] = (self.rows[key] if job.stored else plan) | {
            "realised_cost": settlement["realised_cost"],
            "violations": settlement["violations"],
            "settled_state": settlement["end_state"],
            "settled_details": settlement["details"],
            "settled_fingerprint": settled,
        }

    def store(self) -> None:
        if self._unstored:
            with transaction(self.inputs.warehouse, write=True) as connection:
                store_entries(connection, self.site.name, self._unstored)
            self._unstored = []

    def issue(self, day: date, names: Sequence[str]) -> None:
        """Store, and in the same transaction mark these methods' plans as gone out to the plant."""
        with transaction(self.inputs.warehouse, write=True) as connection:
            if self._unstored:
                store_entries(connection, self.site.name, self._unstored)
            rows = read_plans(connection, self.site.name, day, day)
            fresh = [row for row in rows if row["status"] != FAILED and not row["is_live"]]
            mark_live(connection, [row["plan_id"] for row in fresh if row["method"] in names])
        self._unstored = []
