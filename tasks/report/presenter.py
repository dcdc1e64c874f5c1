"""What a plant model adds to reports and exports."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import pandas as pd

from tasks.plans import Result
from tasks.report.charts import Panel
from tasks.report.day import Day
from tasks.site.schema import Site

SiteT = TypeVar("SiteT", bound=Site)
Table = tuple[str, list[str], list[list[str]]]  # a heading, a header and rows


@dataclass(frozen=True)
class Presenter(Generic[SiteT]):
    # The first also goes to the Prefect UI. It is called only for a day with a sound plan.
    panels: Callable[[Day[SiteT]], list[Panel]]
    # Optional: tables for the terminal and the report.
    summary: Callable[[Day[SiteT]], list[Table]] | None = None
    # Optional: what is exported beside the schedule, by name. Each gives None if a plan has none.
    exports: Mapping[str, Callable[[Result], pd.DataFrame | None]] = field(default_factory=dict)

    def panels_of(self, day: Day[SiteT]) -> list[Panel]:
        return self.panels(day) if day.sound else []

    def summary_of(self, day: Day[SiteT]) -> list[Table]:
        return self.summary(day) if self.summary else []
