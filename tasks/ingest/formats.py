"""Open a table by what its bytes are, whatever its name ends in."""

import io
import zipfile
from collections.abc import Sequence
from datetime import timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet
from python_calamine import CalamineError, CalamineWorkbook

from tasks.errors import InputError, suggest
from tasks.ingest.delimited import read_delimited
from tasks.ingest.table import HEADER_SEARCH_ROWS, Table, find_header, without_clutter
from tasks.site.series import Layout
from tasks.text import check_size, folded

ZIP, OLE, PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"


def read_table(
    content: bytes, label: str, wanted: Sequence[str], layout: Layout, max_megabytes: float = 1000
) -> Table:
    """The table whose header holds the `wanted` columns."""
    try:
        if content.startswith(PARQUET):
            return _read_parquet(content, label, wanted, max_megabytes)
        if content.startswith(ZIP):
            parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(f"{label}, unpacked,", sum(part.file_size for part in parts), max_megabytes)
        if content.startswith((ZIP, OLE)):
            return _read_workbook(content, label, wanted, layout.sheet)
    except (CalamineError, zipfile.BadZipFile, pa.ArrowException, OSError) as error:
        raise InputError(
            f"{label} is damaged, locked, or not a workbook or Parquet file ({error}). Save it again."
        ) from None
    return read_delimited(content, label, wanted, layout)


def _read_parquet(content: bytes, label: str, wanted: Sequence[str], max_megabytes: float) -> Table:
    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    cell_count = file.metadata.num_rows * file.metadata.num_columns
    check_size(f"{label}, unpacked,", 8 * cell_count, max_megabytes)
    cells = file.read().to_pandas(ignore_metadata=True)
    header = [str(title) for title in cells.columns]
    find_header(label, [[header]], wanted)
    cells.columns, cells.index = pd.RangeIndex(len(header)), cells.index + 1
    for position in cells.select_dtypes(exclude=["number", "datetime", "datetimetz"]):
        cells[position] = cells[position].astype("str").fillna("").str.strip()
    return Table(label, header, cells)


def _read_workbook(content: bytes, label: str, wanted: Sequence[str], sheet: str | None) -> Table:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = [name for name in workbook.sheet_names if not sheet or folded(name) == folded(sheet)]
    if not names:
        raise InputError(
            f"{label} has no sheet '{sheet}'. {suggest(sheet or '', workbook.sheet_names)}"
        )
    sheets = [workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names]
    heads = [rows[:HEADER_SEARCH_ROWS] for rows in sheets]
    chosen, header_row = find_header(label, heads, wanted)
    header = [_cell_text(title) for title in sheets[chosen][header_row]]
    for name, rows in zip(names, heads, strict=True):
        if name != names[chosen] and sheets[chosen][header_row] in rows:
            raise InputError(
                f"{label}: sheets '{names[chosen]}' and '{name}' have the same columns. "
                "Choose one with 'sheet'."
            )
    stored = pd.DataFrame(
        sheets[chosen][header_row + 1 :], columns=range(len(header)), dtype=object
    )
    stored.index += header_row + 2
    numbers = {
        position: column[column.map(type).isin([int, float])].astype(float)
        for position, column in stored.items()
    }
    cells = without_clutter(stored.map(_cell_text).astype("str"), header)
    guesses = [f"the sheet is '{names[chosen]}'"] if len(names) > 1 else []
    return Table(label, header, cells, None, guesses, numbers)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, timedelta):  # how a workbook holds 24:00
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip()
