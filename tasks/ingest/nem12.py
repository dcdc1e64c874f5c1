"""NEM12, the Australian market's format for interval meters."""

import csv
import logging
import re
from dataclasses import replace

import pandas as pd

from tasks.errors import InputError
from tasks.ingest.table import Table, table_of

OPENING = re.compile(r'\s*(?:"?100"?([,;\t])"?NEM1[23]|200,\w{10,11},\w*,\w*,[A-Z]\w,)')
MARKET_TIME = "start (UTC+10)"  # all year, in every state
NO_READING = "N"  # such intervals hold zeros


def is_nem12(text: str) -> bool:
    return bool(OPENING.match(text))


def read_nem12(text: str, label: str) -> Table:
    """A column for each channel, such as E1 and B1, and one that names the meter."""
    from nemreader import NEMFile  # slow to import

    logging.getLogger("nemreader").setLevel(logging.CRITICAL)  # what it skips shows as a gap
    separator = OPENING.match(text)[1] or ","  # type: ignore[index]
    if separator != ",":
        text = text.replace(",", ".").replace(separator, ",")
    lines = [line for line in text.splitlines() if line.strip(", ")]
    try:
        _require_whole_days(lines)
        meters = NEMFile(label).parse_nem_file(lines).readings
    except Exception as error:  # the library raises whatever a damaged row leads to
        raise InputError(f"{label} is a damaged NEM12 file ({error}). Export it again.") from None
    frames, units = [], dict[str, str]()
    for meter, channels in meters.items():
        columns = {name: _channel(readings) for name, readings in channels.items() if readings}
        units |= {name: readings[0].uom for name, readings in channels.items() if readings}
        if len({str(own.index.diff().min()) for own in columns.values()}) > 1:
            frames += [pd.DataFrame({name: own, "NMI": meter}) for name, own in columns.items()]
        else:
            frames.append(pd.DataFrame(columns).assign(NMI=meter))
    if not units:
        raise InputError(f"{label} is a NEM12 file without readings. Export it again.")
    table = table_of(label, pd.concat(frames).rename_axis(MARKET_TIME).reset_index(), [])
    return replace(table, units={table.header.index(name): unit for name, unit in units.items()})


def _channel(readings: list) -> pd.Series:
    values = [
        None if (r.quality_method or "")[:1] == NO_READING else r.read_value for r in readings
    ]
    column = pd.Series(values, pd.DatetimeIndex([r.t_start for r in readings]), dtype=float)
    return column[~column.index.duplicated(keep="last")].sort_index()


def _require_whole_days(lines: list[str]) -> None:
    """The library would take the first values of a row that has too many."""
    count = 0
    for number, row in enumerate(csv.reader(lines), 1):
        if row[0] == "200":
            count = 1440 // int(row[8])
        elif row[0] == "300" and not "".join(row[count + 2 : count + 3])[:1].isalpha():
            raise ValueError(f"row {number} does not hold {count} values")
