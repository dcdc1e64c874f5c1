"""What plans a live horizon when its data is late or its method fails."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flows.ledger.current import Ledger
from tasks.chain import Job, run_chain
from tasks.forecast.last_known import LastKnown
from tasks.horizon import Horizon, local_time
from tasks.plans import FAILED, Fallback
from tasks.site.schema import NOMINAL
from tasks.yardsticks import Terms


def late_series(ledger: Ledger, horizon: Horizon) -> dict[str, str]:
    """Those that could not be read, or that should cover the horizon and do not, and why."""
    site, inputs = ledger.site, ledger.inputs
    late = {name: why for name, why in inputs.unread.items() if name not in site.meters()}
    for name, missing_at in _missing_ahead(ledger, horizon).items():
        moment = local_time(missing_at, site.timezone)
        late.setdefault(name, f"series.{name} has no value for {moment:%Y-%m-%d %H:%M}")
    return late


def _missing_ahead(ledger: Ledger, horizon: Horizon) -> dict[str, int]:
    """The first step without a value, of each series in use that should be known ahead."""
    site = ledger.site
    methods = list(site.methods.values())
    if site.auto:
        methods += ledger.jobs.candidates.values()
    in_use = set(site.needs())
    for method in methods:
        in_use.update(method.forecast.input_series(site.spare_series()))
    missing = {}
    for name, series in site.series.items():
        if not (series.known_ahead and name in in_use):
            continue
        gap_seconds = int(series.max_gap.total_seconds())
        near = ledger.inputs.readings[name].overlapping(
            horizon.start - gap_seconds - 1, horizon.end
        )
        is_missing = np.isnan(near.filled(gap_seconds, horizon.end).means(horizon.edges))
        if is_missing.any():
            missing[name] = int(horizon.edges[is_missing.argmax()])
    return missing


def on_stand_in_data(ledger: Ledger, horizon: Horizon) -> Terms:
    """A late series that the plant needs is forecast like any other. A late input is left out."""
    terms = ledger.archive.current
    series = dict(terms.site.series)
    for name in _missing_ahead(ledger, horizon):
        settings = series.pop(name)
        if name in terms.site.needs():
            series[name] = settings.model_copy(update={"known_ahead": False})
    return replace(terms, site=terms.site.model_copy(update={"series": series}))


def usable(
    ledger: Ledger, name: str, horizon: Horizon, terms: Terms, stand_in: str | None = None
) -> Job | None:
    """The job, unless its forecast names an input that has been left out."""
    methods = ledger.site.methods
    planned_by = stand_in or name
    asked = [methods[planned_by]] if planned_by in methods else ledger.jobs.candidates.values()
    inputs = {series for method in asked for series in method.forecast.input_series([])}
    if not inputs <= terms.site.series.keys():
        return None
    return ledger.jobs.job(name, horizon, terms, methods[stand_in] if stand_in else None)


def stand_in_jobs(
    ledger: Ledger, name: str, horizon: Horizon, terms: Terms, reason: str
) -> Iterator[Job]:
    """The site's other methods, and then its simple controllers, the cheapest on the forecast first."""
    site = ledger.site
    for other in dict.fromkeys([*site.method, NOMINAL]):
        if other != name and (job := usable(ledger, name, horizon, terms, other)):
            yield replace(job, replans=None, fallback=Fallback("method", other, reason))
    last_resorts = []
    for label, keys in (site.fallbacks(name) or {NOMINAL: {}}).items():
        job = ledger.jobs.job(name, horizon, terms, site.plain_method(forecast=LastKnown(), **keys))
        job = replace(job, fallback=Fallback("controller", label, reason))
        plan = run_chain(replace(job, actuals=None, is_assessed=False)).plan
        if plan.status != FAILED:
            last_resorts.append((plan.objective or 0.0, job))
    yield from (job for _, job in sorted(last_resorts, key=lambda pair: pair[0]))
