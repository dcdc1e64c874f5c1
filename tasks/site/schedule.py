"""`[schedule]`: when plans are made, and which date a run plans."""

from datetime import date, timedelta
from typing import Annotated

from pydantic import Field, field_validator

from tasks.horizon import DAY, HOUR, local_time, midnight
from tasks.site.cron import cron_fault
from tasks.site.fields import Duration, Name, Section


class Schedule(Section):
    cron: str | None = None
    """When `serve` plans, as a cron line in the site's zone. By default `lead` before each horizon."""
    lead: Duration = timedelta(0)
    """How long before a horizon starts its plan is due. Later readings are hidden from it."""
    live: Name | None = None
    """The method that [runs the plant](live.md). It always gets a plan, in `current.csv` and `current.json`."""
    deadline: Duration = timedelta(minutes=30)
    """With `live`: until how long before its horizon a scheduled run waits for late data."""
    retry: Annotated[Duration, Field(ge=timedelta(seconds=1))] = timedelta(minutes=10)
    """With `live`: how often it tries again."""

    @field_validator("cron")
    @classmethod
    def _is_cron(cls, line: str) -> str:
        if fault := cron_fault(line):
            raise ValueError(f"'{line}' is not a cron line ({fault}). Write it like \"0 12 * * *\"")
        return line

    def cron_line(self, horizon_days: int) -> str:
        """Weekly horizons start on Monday."""
        days, seconds = divmod(-int(self.lead.total_seconds()), DAY)
        weekday = "*" if horizon_days == 1 else (1 + days) % 7
        return self.cron or f"{seconds % HOUR // 60} {seconds // HOUR} * * {weekday}"

    def date_planned_at(self, instant: float, timezone: str) -> date:
        """The next horizon to start, moved on by any whole days of lead."""
        today = local_time(instant, timezone).date()
        # A run set for a few minutes past midnight, to let the last readings arrive, means today.
        is_first_hour = local_time(instant, timezone).hour == 0 or instant == midnight(
            today, timezone
        )
        is_starting = is_first_hour and not self.lead.seconds
        return today + timedelta(days=self.lead.days + (not is_starting))
