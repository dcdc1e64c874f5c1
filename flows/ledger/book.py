"""One site's stored plans over a range of dates, and the results that wait to join them."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from pathlib import Path

from flows.ledger import records
from flows.ledger.archive import Archive
from flows.ledger.inputs import Inputs, has_content
from tasks.plans import FAILED, Result
from tasks.site.auto import Auto
from warehouse.connection import Connection, transaction
from warehouse.plans import Entry, Row, mark_live, read_plans, store_entries

# The longest memory that a plant has is that of its monthly peak.
MEMORY = timedelta(days=31)
READ_AHEAD_DAYS = 8


class Book:
    def __init__(self, inputs: Inputs, archive: Archive, first: date, last: date) -> None:
        self._archive = archive
        self._results: dict[tuple[str, date], Result] = {}  # a few for each method
        self._site, self._warehouse = inputs.site.name, inputs.warehouse
        self._unstored: list[Entry] = []
        self.rows: dict[tuple[str, date], Row] = {}  # by method and date
        reach = max(MEMORY, timedelta((inputs.site.auto or Auto()).days + 7))
        if has_content(self._warehouse):
            with transaction(self._warehouse) as connection:
                rows = read_plans(connection, self._site, first - reach, last)
            self.rows = {(row["method"], row["date"]): row for row in rows}

    def before(self, method: str, day: date, days: int) -> list[Row]:
        """A method's plans that start in so many days before a date, oldest first."""
        rows = (self.rows.get((method, day - timedelta(back))) for back in range(days, 0, -1))
        return [row for row in rows if row]

    def result(self, row: Row) -> Result:
        """A plan in full. A lane asks for them in order, so those that follow are read with it."""
        method, day = row["method"], row["date"]
        if (method, day) not in self._results:
            self.store()  # it may be one that is forgotten here, and not yet written
            with transaction(self._warehouse) as connection:
                rows = read_plans(connection, self._site, day, day + timedelta(READ_AHEAD_DAYS))
                for own in (each for each in rows if each["method"] == method):
                    self._results.setdefault(
                        (method, own["date"]), records.read_result(connection, own)
                    )
            self._forget(method, day)
        return self._results[method, day]

    def _forget(self, method: str, day: date) -> None:
        for name, other in list(self._results):
            if name == method and abs((other - day).days) > READ_AHEAD_DAYS:
                del self._results[name, other]

    def add(self, row: Row, entry: Entry, result: Result) -> None:
        """Later jobs see the row at once, and the warehouse the entry at the next `store`."""
        self.rows[row["method"], row["date"]] = row
        self._results[row["method"], row["date"]] = result
        self._forget(row["method"], row["date"])
        self._unstored.append(entry)

    def store(self) -> None:
        self.store_together([self])

    @staticmethod
    def store_together(books: Iterable["Book"]) -> None:
        """In one transaction for each warehouse, since opening it costs more than a site's rows."""
        by_warehouse: dict[Path, list[Book]] = {}
        for book in books:
            if book._unstored:
                by_warehouse.setdefault(book._warehouse, []).append(book)
        for warehouse, sharing in by_warehouse.items():
            with transaction(warehouse, write=True) as connection:
                for book in sharing:
                    book._write(connection)
            for book in sharing:
                book._unstored = []

    def issue(self, day: date, names: Sequence[str]) -> None:
        """Store, and in the same transaction mark these methods' plans as gone out to the plant."""
        with transaction(self._warehouse, write=True) as connection:
            if self._unstored:
                self._write(connection)
            rows = read_plans(connection, self._site, day, day)
            fresh = [row for row in rows if row["status"] != FAILED and not row["is_live"]]
            mark_live(connection, [row["plan_id"] for row in fresh if row["method"] in names])
        self._unstored = []

    def _write(self, connection: Connection) -> None:
        self._archive.store(connection)
        store_entries(connection, self._site, self._unstored)
