"""`[solver]`, for the models that HiGHS solves."""

from datetime import timedelta
from typing import Annotated

from pydantic import Field

from solvers.highs import Limits
from tasks.site.fields import Duration, Section


class Solver(Section):
    time_limit: Duration = timedelta(minutes=5)
    """After this long, the best plan so far is returned with the status `feasible`."""
    gap: Annotated[float, Field(ge=0, lt=1)] = 1e-5
    """A plan is `optimal` once its objective is within this fraction of the proven bound."""

    def limits(self) -> Limits:
        return Limits(self.time_limit.total_seconds(), self.gap)
