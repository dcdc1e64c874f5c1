"""Join the scans of a series' files into readings in the internal units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Flags, Floats, Integers
from tasks.errors import InputError
from tasks.horizon import DAY, HOUR
from tasks.ingest.clock import to_instants
from tasks.ingest.dates import decide_order
from tasks.ingest.intervals import reading_lengths, without_jitter
from tasks.ingest.quality import Doubt, merge_duplicates, register_differences, stuck
from tasks.ingest.readings import Readings
from tasks.ingest.scan import Scan
from tasks.site.schema import Site
from tasks.site.series import Series
from tasks.site.units import MOMENTARY, conversion

LONGEST_READING = 370 * DAY


@dataclass(frozen=True)
class Ingested:
    """A series' measured readings, and how they were read."""

    readings: Readings
    span: tuple[int, int]  # from the first row to the last, with or without values
    unit: str
    zone: str
    sources: list[str]
    guesses: list[str]
    doubts: list[Doubt]
    warnings: list[str]  # about the series as a whole
    covered: tuple[
        Integers, Integers
    ]  # the starts and ends of the stretches that its rows speak for


def join_scans(site: Site, name: str, scans: Sequence[Scan]) -> Ingested:
    series, sources = site.series[name], [scan.label for scan in scans]
    label = sources[0] if len(sources) == 1 else f"{series.file or series.url}"
    scans = [scan for scan in scans if len(scan.values)]
    if not any((~np.isnan(scan.values)).any() for scan in scans):
        raise InputError(f"{label}: column '{series.column}' has no values. Check the export.")
    guesses = [guess for scan in scans for guess in scan.guesses]
    marks_end = _marks_end(series, scans, guesses)
    instants, values, zone, skipped = _instants(site, series, scans, marks_end, guesses)
    if not series.cumulative:
        values, invalid = _valid_only(series, instants - marks_end, values)
    instants, values, duplicates = merge_duplicates(instants, values)

    resolution = int(series.resolution.total_seconds()) if series.resolution else None
    if site.kind_of(name) in MOMENTARY:  # it holds at its stamp, and is known from then on
        start, end = instants - 1, instants
    elif marks_end and not series.cumulative:
        start = instants - reading_lengths(-instants[::-1], resolution, label)[::-1]
        end = instants
    else:
        start = instants
        end = instants + reading_lengths(instants, resolution, label)
    if (end - start).max() > LONGEST_READING:
        raise InputError(
            f"{label}: its few stamps are years apart. Correct them, or give 'resolution'."
        )
    doubts = [duplicates, skipped]
    if series.cumulative:
        values, resets = register_differences(start, end, values)
        values, invalid = _valid_only(series, start, values)
        doubts.append(resets)

    unit = conversion(series.unit, site.kind_of(name), site.currency, series.cumulative)
    values = values * (unit.factor * series.scale) / ((end - start) / HOUR if unit.is_energy else 1)
    readings = Readings.measured(start, end, values)[~np.isnan(values)]
    if not len(readings):
        raise InputError(f"{label}: no reading in '{series.column}' is usable. Check 'valid'.")
    doubts.append(invalid)
    if unit.unit in ("kW", "m3/s"):
        doubts.append(stuck(readings, zero_is_odd=name == "power"))
    guesses = list(dict.fromkeys(guesses))
    doubts = [d for d in doubts if len(d.instants)]
    span, warnings = (int(start[0]), int(end[-1])), _unit_warnings(site, series)
    warnings += [scan.warning for scan in scans if scan.warning]
    is_told = ~np.isnan(values) | np.isin(end - 1 if marks_end else start, invalid.instants)
    covered = _covered(start, end, is_told)
    return Ingested(readings, span, unit.unit, zone, sources, guesses, doubts, warnings, covered)


def _covered(start: Integers, end: Integers, is_told: Flags) -> tuple[Integers, Integers]:
    """Unbroken runs of rows. Blank rows at either end of one are only waiting to be filled in."""
    run = np.cumsum(np.r_[True, start[1:] > end[:-1]])[is_told]
    is_first, is_last = np.diff(run, prepend=0) > 0, np.diff(run, append=run[-1] + 1) > 0
    return start[is_told][is_first], end[is_told][is_last]


def _marks_end(series: Series, scans: Sequence[Scan], guesses: list[str]) -> bool:
    if series.stamps:
        return series.stamps == "end"
    marks = {scan.stamps.marks for scan in scans} - {""}
    if len(marks) > 1:
        raise InputError(
            f"{series.file}: some files stamp the start of each interval and some the end. "
            "Export them all the same way."
        )
    seconds = np.concatenate([scan.stamps.seconds for scan in scans])
    if not marks and seconds.max() >= DAY and seconds.min() > 0:
        marks = {"end"}
    side = marks.pop() if marks else "start"
    if not series.cumulative:
        guesses.append(f"stamps mark the {side} of each interval; 'stamps' overrides this")
    return side == "end"


def _instants(
    site: Site, series: Series, scans: Sequence[Scan], marks_end: bool, guesses: list[str]
) -> tuple[Integers, Floats, str, Doubt]:
    has_times = any(scan.stamps.seconds.any() for scan in scans)
    files: dict[str, Sequence[str]] = {scan.label: scan.stamps.dates for scan in scans}
    order, evidence = decide_order(files, series.date_order, has_times)
    guesses += evidence
    timed, zones = [], set()
    for scan in scans:
        zone = series.timezone or scan.title_zone or site.timezone
        timed.append(to_instants(scan, series, order, zone, marks_end))
        is_local = np.isnan(scan.stamps.offset_seconds).any()
        zones.add(zone if is_local else "offsets in the stamps")
        if is_local and not series.timezone:
            origin = "the column's title says" if scan.title_zone else "the site is"
            guesses.append(f"stamps are in {zone}, as {origin}; 'timezone' overrides this")
    stamped = np.concatenate([each.instants for each in timed])
    instants = without_jitter(stamped)
    if (instants != stamped).any():
        guesses.append("stamps were rounded to the minute")
    dropped = np.concatenate([each.dropped for each in timed]) + 10 * HOUR  # that day, in any zone
    skipped = Doubt("readings at a time that the clocks skipped were dropped", dropped)
    return (
        instants,
        np.concatenate([each.values for each in timed]),
        ", ".join(sorted(zones)),
        skipped,
    )


def _valid_only(series: Series, instants: Integers, values: Floats) -> tuple[Floats, Doubt]:
    lowest, highest = series.valid or (-np.inf, np.inf)
    is_outside = (values < lowest) | (values > highest)
    doubt = Doubt("readings outside 'valid' count as missing", instants[is_outside])
    return np.where(is_outside, np.nan, values), doubt


def _unit_warnings(site: Site, series: Series) -> list[str]:
    """A column's title often names its unit. If that disagrees with `unit`, one is wrong."""
    given = conversion(series.unit, None, site.currency)
    for titled in re.findall(r"[^\s\[\]()_,]+", series.column) if series.scale == 1 else ():
        try:
            found = conversion(titled, None, site.currency)
        except ValueError:
            found = None  # a price in another currency
        if found is None or (found.unit == given.unit and found != given):
            return [f"the column's title says {titled}, but it is read as {series.unit}."]
    return []
