"""Which plans are current, and which jobs remain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from importlib.metadata import version

from flows.ledger import records
from flows.ledger.book import Book
from flows.ledger.inputs import Inputs
from flows.ledger.jobs import Jobs
from tasks.chain import Job
from tasks.fingerprint import fingerprint
from tasks.horizon import Horizon
from tasks.models.model import model_of
from tasks.plans import FAILED, Actuals, Result
from warehouse.connection import transaction
from warehouse.plans import Entry, Row

# Raise this when a change gives other results from the same inputs: reruns then plan again.
RESULTS_VERSION = 1
UNSETTLED = "no actuals"


def _actuals_fingerprint(actuals: Actuals | None) -> str:
    return fingerprint(actuals) if actuals else UNSETTLED


def _settled_on(row: Row) -> str:
    """A settlement's fingerprint is that of its actuals, a space, and that of all the rest."""
    stored = row["settled_fingerprint"] or UNSETTLED
    return stored if stored == UNSETTLED else stored.split()[0]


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
        self.book = Book(inputs, first, last)
        self.jobs = Jobs(inputs, self.book, is_independent)
        self._spares_live = spares_live
        self._origin = {"flow_run": flow_run, "product_version": version("hedgewatt")}
        self._plant_settings = self.site.plant_settings()
        self._plant_fingerprint = fingerprint(RESULTS_VERSION, self._plant_settings, inputs.plant)

    @property
    def rows(self) -> dict[tuple[str, date], Row]:
        return self.book.rows

    def job(self, name: str, horizon: Horizon) -> Job:
        return self.jobs.job(name, horizon)

    def is_current(self, name: str, dates: Sequence[date]) -> bool:
        """Whether a method's stored plans on these dates are what planning them again would give."""
        sound = (
            day for day in dates if self.rows.get((name, day), {}).get("status", FAILED) != FAILED
        )
        is_known = name in self.site.method_names
        return is_known and not any(self.ticket(name, self.site.horizon(day)) for day in sound)

    def has_news(self, row: Row) -> bool:
        """Whether a plan's actuals have come, changed or gone since it was last settled."""
        actuals, _ = self.jobs.actuals(self.site.horizon(row["date"]))
        return row["status"] != FAILED and _settled_on(row) != _actuals_fingerprint(actuals)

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
        actuals, _ = self.jobs.actuals(horizon)
        job = replace(job, problem=problem, history=None, actuals=actuals, stored=stored)
        return Ticket(job, row["fingerprint"], settled)

    def record(self, ticket: Ticket, result: Result) -> None:
        """Take a result into the book."""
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
        entry = Entry(
            plan,
            result.horizon.edges,
            records.plan_curves(result),
            settlement if result.settlement or (job.stored and not job.actuals) else None,
            records.schedule_curves(result.settlement.realised if result.settlement else {}),
            spares_live=self._spares_live,
            is_settlement_only=job.stored is not None,
        )
        row = (self.rows[key] if job.stored else plan) | {
            "realised_cost": settlement["realised_cost"],
            "violations": settlement["violations"],
            "settled_state": settlement["end_state"],
            "settled_details": settlement["details"],
            "settled_fingerprint": settled,
        }
        self.book.add(row, entry)
