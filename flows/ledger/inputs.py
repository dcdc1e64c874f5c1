"""A site with its plant and readings, and the folder that its results go to."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from tasks.evaluate.auto import candidates
from tasks.fingerprint import fingerprint
from tasks.horizon import DAY, Horizon, local_time
from tasks.ingest.readings import Readings
from tasks.ingest.series import Ingested
from tasks.ingest.stage import ingest
from tasks.models.model import load_plant
from tasks.site.schema import Site
from warehouse import readings as stored
from warehouse.connection import transaction

YEAR_9999 = 253_370_764_800
# These do not change what a sound reading means, so those stored earlier stay in use.
USAGE_KEYS = {
    "max_gap",
    "known_ahead",
    "max_megabytes",
    "token_env",
    "missing",
    "valid",
    "encoding",
    "separator",
}


@dataclass(frozen=True)
class Inputs:
    site: Site
    plant: object
    folder: Path  # the site file's
    warehouse: Path
    ingested: dict[str, Ingested]
    readings: dict[str, Readings]  # the files' readings, and older ones that the warehouse kept

    def store_readings(self) -> None:
        with transaction(self.warehouse, write=True) as connection:
            for name, measured in self.readings.items():
                readings = measured.filled(self.site.series[name].max_gap.total_seconds())
                prints = _settings_fingerprint(self.site, name), fingerprint(readings)
                unit = self.ingested[name].unit
                stored.store_readings(
                    connection, self.site.name, name, unit, prints, vars(readings)
                )

    def warnings(self, first: Horizon, last: Horizon) -> list[str]:
        """What is doubtful in the data that these horizons and their forecasts use."""
        start, end = first.start - history_days(self.site) * DAY, last.end
        return [
            f"series.{name}: {text}"
            for name, series in self.ingested.items()
            for text in series.warnings
            + [d.describe(self.site.timezone, start, end) for d in series.doubts]
            if text
        ]


def warehouse_path(site_path: Path, given: Path | str | None) -> Path:
    return Path(given) if given else site_path.parent / "hedgewatt.duckdb"


def history_days(site: Site) -> int:
    """How many days before a horizon any method's forecast may reach."""
    methods = [*site.methods.values(), *(candidates(site).values() if site.auto else ())]
    days = (max(method.history_days, site.recent_days(method)) for method in methods)
    return max(days) + site.schedule.lead.days + 2


def dates_needed(site: Site, first: date, last: date) -> list[date]:
    """The dates to download, for horizons that lie between these two."""
    return dates_between(first - timedelta(history_days(site)), last)


def next_date(site: Site) -> date:
    return local_time(time.time(), site.timezone).date() + timedelta(days=1)


def load_inputs(
    site: Site,
    path: Path,
    warehouse: Path,
    first: Horizon,
    last: Horizon,
    history_of: str | None = None,
) -> Inputs:
    """The ingest stage for these horizons. It writes nothing to the warehouse."""
    plant = load_plant(site, path)
    dates = dates_needed(site, first.date, last.date + timedelta(last.days))
    ingested = ingest(site, path, dates, warehouse.parent / ".hedgewatt" / "cache")
    readings = with_stored_readings(site, ingested, warehouse, history_of or site.name)
    return Inputs(site, plant, path.parent, warehouse, ingested, readings)


def stored_inputs(site: Site, path: Path, warehouse: Path) -> Inputs:
    """The same from the warehouse alone, for reports."""
    readings = stored_readings(warehouse, site.name, site.series)
    return Inputs(site, load_plant(site, path), path.parent, warehouse, {}, readings)


def stored_readings(warehouse: Path, site: str, series: Collection[str]) -> dict[str, Readings]:
    """Every measured reading of these series."""
    with transaction(warehouse) as connection:
        return {
            name: Readings.measured(
                *stored.measured_outside(connection, site, name, YEAR_9999, YEAR_9999)
            )
            for name in series
        }


def with_stored_readings(
    site: Site, ingested: dict[str, Ingested], warehouse: Path, stored_as: str
) -> dict[str, Readings]:
    """An export may hold only the last days, and a download only the dates asked for."""
    readings = {name: series.readings for name, series in ingested.items()}
    if not has_content(warehouse):
        return readings
    with transaction(warehouse) as connection:
        for name, series in ingested.items():
            _, settings, _ = stored.last_revision(connection, stored_as, name)
            if settings == _settings_fingerprint(site, name):
                start = series.span[0]
                end = series.span[1] if site.series[name].url else YEAR_9999
                kept = stored.measured_outside(connection, stored_as, name, start, end)
                readings[name] += Readings.measured(*kept)
    return readings


def has_content(warehouse: Path) -> bool:
    return warehouse.exists() and warehouse.stat().st_size > 0


def dates_between(first: date, last: date, every: int = 1) -> list[date]:
    return [first + timedelta(days) for days in range(0, (last - first).days + 1, every)]


def _settings_fingerprint(site: Site, name: str) -> str:
    settings = site.series[name].model_dump(mode="json", exclude=USAGE_KEYS, exclude_defaults=True)
    return fingerprint(settings, site.timezone, site.currency)
