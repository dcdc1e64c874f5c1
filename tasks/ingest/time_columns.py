"""Find the columns that say when each row is."""

import re

import numpy as np
import pandas as pd

from tasks.errors import InputError
from tasks.horizon import HOUR
from tasks.ingest.stamps import Stamps, read_date_and_time, read_stamps
from tasks.ingest.table import Table
from tasks.site.series import Series
from tasks.text import folded

SAMPLE_ROWS = 300
ENDS = r"\b(?:end|ending|ends|ended|to|until|bis|ende|til|fin|he|hourending|endtime|enddate)\b"
TIMES = r"time|date|stamp|epoch|unix|\bts\b|zeit|datum|\bday\b|period"
HOURS = r"\b(?:hour|hours|hr|he|hourending|stunde|heure|hora|time|uhrzeit|zeit|hhmm)\b"
ZONE_COLUMNS = ("tzcd", "tz", "timezone")


def words(title: str) -> str:
    """A column's title with its words apart: intervalEnd_UTC is 'interval end utc'."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", title).lower()


def zone_in_title(title: str) -> str | None:
    if match := re.search(
        r"\b(?:utc|gmt)\b(?:\s*([-+])\s*0?(\d\d?)(?::00)?(?![:\d]))?", words(title)
    ):
        # The Etc zones count westwards.
        return f"Etc/GMT{'-' if match[1] == '+' else '+'}{match[2]}" if match[1] else "UTC"
    return "CET" if re.search(r"\bces?t\b", words(title)) else None


def find_time_columns(table: Table, series: Series, timezone: str) -> list[int]:
    """The column of stamps, or the date column and the time column."""
    if series.time_column:
        names = [series.time_column] if isinstance(series.time_column, str) else series.time_column
        return [table.position(name) for name in names]
    sample = table.cells.head(SAMPLE_ROWS).drop(columns=table.position(series.column))
    found = {n: read_stamps(sample[n], timezone, series.time_format) for n in sample}
    found = {n: stamps for n, stamps in found.items() if _holds_stamps(table, n, stamps)}
    if not found:
        raise InputError(
            f"{table.label}: found no column of dates among {', '.join(table.header[:20])}. "
            "Name it with 'time_column', and give 'time_format' if its stamps are unusual."
        )
    # A column that changes every row beats one that says when the file was made.
    variety = {n: sample[n].nunique() for n in found}
    chosen = _choose(
        table, {n: s for n, s in found.items() if variety[n] > max(variety.values()) / 2}
    )
    if len(np.unique(found[chosen].seconds[found[chosen].is_read])) > 1:
        return [chosen]
    others = [
        n for n in sample if n not in found and _holds_times(table, sample, chosen, n, timezone)
    ]
    others.sort(key=lambda n: (bool(re.search(ENDS, words(table.header[n]))), n < chosen))
    return [chosen, *others[:1]]


def _holds_stamps(table: Table, position: int, stamps: Stamps) -> bool:
    # Any number might be an Excel date, so a column of numbers needs a telling title or place.
    is_plausible = (
        not stamps.guess or position == 0 or re.search(TIMES, words(table.header[position]))
    )
    return bool(is_plausible) and stamps.is_read.mean() >= 0.5


def _holds_times(table: Table, sample: pd.DataFrame, dates: int, times: int, timezone: str) -> bool:
    is_plausible = re.search(HOURS, words(table.header[times])) or (
        sample[times].astype("str").str.contains(r"\d:\d\d").mean() >= 0.5
    )
    stamps = read_date_and_time(sample[dates], sample[times], timezone)
    return bool(is_plausible) and stamps.is_read.mean() >= 0.5


def _choose(table: Table, found: dict[int, Stamps]) -> int:
    def rank(position: int) -> tuple[bool, bool, bool]:
        title, stamps = table.header[position], found[position]
        is_zoned = not np.isnan(stamps.offset_seconds).all() or bool(zone_in_title(title))
        return not stamps.guess, not re.search(ENDS, words(title)), is_zoned

    best = [position for position in found if rank(position) == max(map(rank, found))]
    instants = [
        (found[n].seconds - np.nan_to_num(found[n].offset_seconds)) % (24 * HOUR) for n in best
    ]
    if any(not np.array_equal(instants[0], other, equal_nan=True) for other in instants):
        titles = " and ".join(f"'{table.header[position]}'" for position in best)
        raise InputError(f"{table.label}: {titles} all hold stamps. Choose one with 'time_column'.")
    return best[0]


def stamps_in(table: Table, positions: list[int], series: Series, timezone: str) -> Stamps:
    columns = [table.cells[position] for position in positions]
    for position in (n for n, title in enumerate(table.header) if folded(title) in ZONE_COLUMNS):
        times, zones = table.text(positions[-1]), table.text(position)
        is_bare = (
            not series.time_format
            and times.str.contains(r"(?i)(?:^|[ T])[\d:]+:\d\d(?: ?[ap]m)?$").any()
        )
        if is_bare and zones.str.fullmatch("[A-Z]{3,4}").any():
            columns[-1] = (times + " " + zones).str.strip()
    if len(columns) == 1:
        return read_stamps(columns[0], timezone, series.time_format)
    if series.time_format and "%" in series.time_format:
        joined = columns[0].astype("str") + " " + columns[1].astype("str")
        return read_stamps(joined, timezone, series.time_format)
    return read_date_and_time(columns[0], columns[1], timezone)
