"""What a run and a backfill come to."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from flows.ledger.records import PUBLIC_FIELDS
from tasks.horizon import date_ranges
from tasks.plans import FAILED
from tasks.report.day import Day
from tasks.site.schema import Site
from tasks.stored import FALLBACK, fallback_in
from warehouse.plans import Row


@dataclass(frozen=True)
class Run:
    day: Day[Site]
    rows: list[Row]
    warnings: list[str]
    report: Path
    exports: list[Path]
    is_bad_input: bool
    lost: Sequence[str] = ()  # why reruns failed that left the plan in force as it was
    so_far: Sequence[str] = ()

    @property
    def failures(self) -> list[str]:
        stored = (row for row in self.rows if row["status"] == FAILED)
        return [*(f"{row['method']} failed: {row['message']}" for row in stored), *self.lost]

    @property
    def is_fallback(self) -> bool:
        live = self.day.site.schedule.live
        return any(row["method"] == live and fallback_in(row) for row in self.rows)

    def as_json(self) -> dict[str, Any]:
        return {
            "site": self.day.site.name,
            "date": self.day.horizon.date.isoformat(),
            "steps": len(self.day.horizon),
            "results": [
                {name: row[name] for name in PUBLIC_FIELDS}
                | {name: value for name, value in row["details"].items() if name == FALLBACK}
                for row in self.rows
            ],
        }


@dataclass
class Tally:
    """Counts are of plans: one for each site, date and method."""

    counts: Counter[str] = field(default_factory=Counter)
    # Why each plan failed, by site and method.
    failed: dict[tuple[str, str], dict[date, str]] = field(default_factory=dict)


@dataclass
class Backfill(Tally):
    methods: list[dict[str, Any]] = field(default_factory=list)
    yardsticks: list[dict[str, Any]] = field(default_factory=list)
    headlines: dict[str, str] = field(default_factory=dict)  # by site: its verdict's first sentence
    warnings: list[str] = field(default_factory=list)
    verdicts: list[str] = field(default_factory=list)
    reports: list[Path] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return [
            f"{site}: {method} failed on {date_ranges(sorted(days))}, and went on from the last "
            f"known state. On {min(days)}: {days[min(days)]}"
            for (site, method), days in self.failed.items()
        ]

    def as_json(self) -> dict[str, Any]:
        return {name: self.counts[name] for name in ("planned", "skipped", "failed")} | {
            "methods": self.methods,
            "yardsticks": self.yardsticks,
        }
