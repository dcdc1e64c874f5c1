"""Stamps that an export or a spreadsheet has got wrong in a way that can be put right."""

import re
from dataclasses import replace

import numpy as np

from tasks.horizon import DAY
from tasks.ingest.dates import ORDERS, day_numbers, readings_of
from tasks.ingest.stamps import Stamps

ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
MOST_ROWS = 0.8


def with_closing_midnights(stamps: Stamps) -> Stamps:
    """A 00:00 that follows 23:00 under the same date is that date's 24:00."""
    is_same_day = np.diff(stamps.date_code) == 0
    steps = np.sign(np.diff(stamps.seconds))[is_same_day]
    is_midnight = stamps.seconds == 0
    if len(steps) < 3 or abs(steps.mean()) < 0.6 or not is_midnight.any():
        return stamps
    oldest_first = slice(None, None, 1 if steps.mean() > 0 else -1)
    is_late = stamps.seconds[oldest_first] > DAY / 2
    follows_evening = np.r_[False, is_same_day[oldest_first] & is_late[:-1]][oldest_first]
    if follows_evening[is_midnight].mean() < MOST_ROWS:
        return stamps
    return replace(stamps, seconds=np.where(is_midnight, DAY, stamps.seconds))


def with_swapped_dates_mended(stamps: Stamps, is_workbook: bool) -> tuple[Stamps, str]:
    """A spreadsheet set for another country takes 02/01 for February 1, and leaves 13/01 as text."""
    taken = {text: found for text in stamps.dates if (found := ISO_DATE.fullmatch(text))}
    left = [text for text in stamps.dates if text not in taken]
    has_times = stamps.seconds.any()
    if not taken or not (left or (is_workbook and has_times and len(taken) > 1)):
        return stamps, ""
    orders = [order for order in ORDERS if all(order in readings_of(text) for text in left)]
    if not orders or any(int(found[3]) > 12 for found in taken.values()):
        return stamps, ""
    swapped = [ISO_DATE.sub(r"\1-\3-\2", text) for text in stamps.dates]
    before, after = (
        min(_breaks(dates, order) for order in orders) for dates in (stamps.dates, swapped)
    )
    if after >= before or (after and not left):
        return stamps, ""
    was, now = next(pair for pair in zip(stamps.dates, swapped, strict=True) if len(set(pair)) > 1)
    warning = (
        f"a spreadsheet has swapped the day and month of some dates, so {was} is read as {now}."
    )
    return replace(stamps, dates=swapped), warning


def _breaks(dates: list[str], order: str) -> int:
    return int((np.diff(np.unique(day_numbers(dates, order))) > 1).sum())
