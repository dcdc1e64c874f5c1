"""One file's stamps and values, before anything that needs the other files is decided."""

import io
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from solvers.arrays import Floats, Integers
from tasks.errors import InputError, suggest
from tasks.files import write_atomically
from tasks.fingerprint import fingerprint
from tasks.ingest.cut_off import has_open_end, without_cut_line
from tasks.ingest.formats import read_table
from tasks.ingest.numbers import is_number, read_numbers
from tasks.ingest.stamps import Stamps
from tasks.ingest.table import Table
from tasks.ingest.time_columns import ENDS, find_time_columns, stamps_in, words, zone_in_title
from tasks.site.series import Series
from tasks.site.units import ON_OFF
from tasks.text import folded

# Raise this when a change to the reader makes earlier scans wrong.
READER_VERSION = 2
STATUS_WORDS = {
    **dict.fromkeys(("on", "true", "yes", "run", "running"), "1"),
    **dict.fromkeys(("off", "false", "no", "stop", "stopped"), "0"),
}


@dataclass(frozen=True)
class Scan:
    label: str
    stamps: Stamps
    values: Floats
    rows: Integers
    title_zone: str | None
    guesses: list[str]
    warning: str = ""
    ends_lines: bool = False  # this file, or an earlier one of its name, ended with a line break


def cached_scan(
    content: bytes, label: str, series: Series, timezone: str, cache: Path | None
) -> Scan:
    """Scan a file unless this very content was scanned before. Each file has one cache entry."""
    if cache is None:
        return _scan_whole_lines(content, label, series, timezone, False)
    entry = cache / f"{fingerprint(label, series, timezone)}.npz"
    version = fingerprint(READER_VERSION, content)
    used_to_end_lines = False
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(entry) as saved:
        facts = json.loads(saved["facts"].tobytes())
        used_to_end_lines = facts.get("ends_lines", False)
        if facts.pop("version") == version:
            parts = {name: saved[name] for name in ("date_code", "seconds", "offset_seconds")}
            stamps = Stamps(**facts.pop("stamps"), **parts)
            return Scan(stamps=stamps, values=saved["values"], rows=saved["rows"], **facts)
    fresh = _scan_whole_lines(content, label, series, timezone, used_to_end_lines)
    facts = asdict(fresh) | {"version": version}
    arrays = {name: facts.pop(name) for name in ("values", "rows")}
    arrays |= {
        name: facts["stamps"].pop(name) for name in ("date_code", "seconds", "offset_seconds")
    }
    buffer = io.BytesIO()
    np.savez(buffer, facts=np.frombuffer(json.dumps(facts).encode(), np.uint8), **arrays)
    with suppress(OSError):  # a folder that cannot be written only costs time
        write_atomically(entry, buffer.getvalue())
    return fresh


def _scan_whole_lines(
    content: bytes, label: str, series: Series, timezone: str, used_to_end_lines: bool
) -> Scan:
    whole = content if series.url else without_cut_line(content, used_to_end_lines)
    found = scan(whole, label, series, timezone)
    if len(whole) < len(content):
        warning = f"the last line of {label} looks cut off, so it is left out. If whole, it needs a line break."
        found = replace(found, warning=warning)
    return replace(found, ends_lines=used_to_end_lines or not has_open_end(content))


def scan(content: bytes, label: str, series: Series, timezone: str) -> Scan:
    table = read_table(content, label, [series.column, *series.where], series, series.max_megabytes)
    for name, wanted in series.where.items():
        table = _keep_where(table, name, wanted)
    if table.cells.empty:
        nothing = Stamps([], np.zeros(0, np.int64), np.zeros(0), np.zeros(0))
        return Scan(label, nothing, np.zeros(0), np.zeros(0, np.int64), None, [])
    positions = find_time_columns(table, series, timezone)
    stamps = stamps_in(table, positions, series, timezone)
    value_position = table.position(series.column)
    skipped = _rows_without_stamps(table, stamps, positions, value_position)
    table = replace(table, cells=table.cells[stamps.is_read])
    stamps = stamps[stamps.is_read]
    if series.unit.strip().casefold() == ON_OFF:
        said = table.text(value_position).str.casefold().replace(STATUS_WORDS)
        cells = table.cells.copy()
        cells[value_position] = said
        table = replace(table, cells=cells)
    values, number_guesses = read_numbers(table, value_position, series.decimal, series.missing)
    _refuse_mixed_series(table, stamps, values, [*positions, value_position])

    titles = [table.header[position] for position in positions]
    if not stamps.marks and re.search(ENDS, words(titles[-1])):
        stamps = replace(stamps, marks="end")
    guesses = [*table.guesses, *number_guesses, *filter(None, [stamps.guess]), *skipped]
    if not series.time_column:
        guesses.append(f"stamps are in {' and '.join(map(repr, titles))}")
    zone = zone_in_title(" ".join(titles))
    return Scan(label, stamps, values, table.cells.index.to_numpy(), zone, guesses)


def _keep_where(table: Table, name: str, wanted: str | float) -> Table:
    text = table.text(table.position(name))
    present = list(text.unique())
    if isinstance(wanted, str):
        same = (
            [wanted] if wanted in present else [v for v in present if folded(v) == folded(wanted)]
        )
    else:
        same = [v for v in present if pd.to_numeric(v.replace(",", "."), "coerce") == wanted]
    if present and not same:
        hint = suggest(str(wanted), present)
        raise InputError(f"{table.label}: no row has {name} = '{wanted}', as 'where' asks. {hint}")
    return replace(table, cells=table.cells[text.isin(same)])


def _rows_without_stamps(
    table: Table, stamps: Stamps, positions: list[int], value: int
) -> list[str]:
    """Notes, rows of units and totals may be skipped. A reading without a time may not."""
    if stamps.is_read.all():
        return []
    odd = table.cells[~stamps.is_read].astype("str").fillna("")
    written = odd[positions].agg(" ".join, axis=1).str.strip()
    read_rows = table.cells.index[stamps.is_read]
    is_outside = (odd.index < read_rows.min()) | (odd.index > read_rows.max())
    is_total = is_outside & ~written.str.contains(r"\d")
    for row in odd.index[is_number(odd[value]) & ~is_total]:
        raise table.fault(
            row,
            f"'{written[row]}' in column '{table.header[positions[0]]}' is not a date and time. "
            "Correct it, or describe the stamps with 'time_format'.",
        )
    return [
        f"{len(odd)} row(s) hold no reading and were skipped, the first being row {odd.index[0]}"
    ]


def _refuse_mixed_series(table: Table, stamps: Stamps, values: Floats, used: list[int]) -> None:
    """A few repeated stamps are faults to warn of. Mostly repeats means several series in one."""
    moment = stamps.date_code * 1e6 + stamps.seconds - np.nan_to_num(stamps.offset_seconds)
    if (np.diff(np.sort(moment, kind="stable")) == 0).sum() <= max(4, len(moment) * 0.25):
        return
    rows = pd.DataFrame({"moment": moment, "value": values})
    clashes = rows.dropna().drop_duplicates()["moment"].duplicated(keep=False)
    if clashes.sum() <= max(8, len(clashes) * 0.6):
        return
    others = {n: table.text(n).unique() for n in table.cells if n not in used}
    labels = [n for n, seen in others.items() if 1 < len(seen) <= len(rows) / 2]
    remedy = "Name the date and time columns with 'time_column'."
    for position in sorted(labels, key=lambda n: len(others[n]))[:1]:
        example = f'where = {{ "{table.header[position]}" = "{others[position][0]}" }}'
        remedy = f"Pick one series with 'where', such as {example}, or correct 'time_column'."
    raise InputError(f"{table.label}: most stamps have several different values. {remedy}")
