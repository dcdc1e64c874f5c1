"""Plans and their settlements."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from warehouse.connection import Connection
from warehouse.curves import Curves, store_curves

Row = dict[str, Any]
JSON_COLUMNS = (
    *("warnings", "start_state", "end_state", "details", "settings"),
    *("settled_state", "settled_details"),
)


@dataclass(frozen=True)
class Entry:
    """A plan and its settlement. Either is skipped if the warehouse has it already."""

    plan: Row  # columns of `plan_revisions`
    edges: np.ndarray
    curves: dict[str, Curves] = field(default_factory=dict)  # by table
    settlement: Row | None = None  # columns of `settlement_revisions`
    realised: Curves = field(default_factory=dict)
    spares_live: bool = False  # leave a plan that a live run issued as the latest
    is_settlement_only: bool = False  # so skip it if another run has replaced the plan
    replans: Sequence[tuple[Row, Curves]] = ()  # columns of `replan_revisions`, and their curves


def read_plans(connection: Connection, site: str, first: date, last: date) -> list[Row]:
    """The latest revision of each plan between two dates, with its latest settlement."""
    found = connection.execute(
        "SELECT * EXCLUDE (stored_at) FROM latest_plans "
        "WHERE site = ? AND date BETWEEN ? AND ? ORDER BY date, plan_id",
        [site, first, last],
    )
    columns = [column[0] for column in found.description]
    rows = (dict(zip(columns, values, strict=True)) for values in found.fetchall())
    return [row | {name: json.loads(row[name] or "null") for name in JSON_COLUMNS} for row in rows]


def stored_at(connection: Connection, plan_id: int) -> float:
    query = "SELECT epoch(stored_at) FROM plan_revisions WHERE plan_id = ?"
    return connection.execute(query, [plan_id]).fetchall()[0][0]


def plan_dates(connection: Connection, site: str) -> list[date]:
    query = "SELECT DISTINCT date FROM plan_revisions WHERE site = ? ORDER BY date"
    return [day for (day,) in connection.execute(query, [site]).fetchall()]


def store_entries(connection: Connection, site: str, entries: Sequence[Entry]) -> None:
    """Decided under the lock, so that two runs at once add one revision and not two."""
    dates = [entry.plan["date"] for entry in entries]
    stored = read_plans(connection, site, min(dates), max(dates))
    latest = {(row["date"], row["method"]): row for row in stored}
    batch = _Batch(connection, site)
    for entry in entries:
        key = entry.plan["date"], entry.plan["method"]
        current = latest.get(key, {})
        if _is_new(entry, current):
            if entry.is_settlement_only or (entry.spares_live and current.get("is_live")):
                continue
            current = batch.add_plan(entry, revision=current.get("revision", 0) + 1)
        settled_as = current.get("settled_fingerprint")
        if entry.settlement and entry.settlement["fingerprint"] != settled_as:
            batch.add_settlement(current["plan_id"], entry.settlement, entry.edges, entry.realised)
            current = current | {"settled_fingerprint": entry.settlement["fingerprint"]}
        latest[key] = current  # its re-plan may follow among these entries
    batch.insert()


class _Batch:
    """New rows, numbered on from the stored ones and gathered so that each table takes one insert."""

    def __init__(self, connection: Connection, site: str) -> None:
        self._connection, self._site = connection, site
        [(self._plan_id, self._settlement_id, self._replan_id)] = connection.execute(
            "SELECT (SELECT coalesce(max(plan_id), 0) FROM plan_revisions), "
            "(SELECT coalesce(max(settlement_id), 0) FROM settlement_revisions), "
            "(SELECT coalesce(max(replan_id), 0) FROM replan_revisions)"
        ).fetchall()
        self._plans: list[Row] = []
        self._replans: list[Row] = []
        self._settlements: list[Row] = []
        self._curves: dict[str, list[tuple[int, np.ndarray, Curves]]] = defaultdict(list)

    def add_plan(self, entry: Entry, revision: int) -> Row:
        """With its curves and re-plans. Gives its row."""
        self._plan_id += 1
        identity = {"plan_id": self._plan_id, "site": self._site, "revision": revision}
        row = entry.plan | identity
        self._plans.append(row)
        for table, curves in entry.curves.items():
            self._curves[table].append((self._plan_id, entry.edges, curves))
        for replan, curves in entry.replans:
            self._add_replan(entry, replan, curves)
        return row

    def _add_replan(self, entry: Entry, replan: Row, curves: Curves) -> None:
        self._replan_id += 1
        identity = {
            "site": self._site,
            "date": entry.plan["date"],
            "method": entry.plan["method"],
            "replan_id": self._replan_id,
            "lineage": entry.plan["fingerprint"].split()[0],
        }
        self._replans.append(replan | identity)
        remaining_edges = entry.edges[entry.edges >= replan["start"]]
        self._curves["replan_runs"].append((self._replan_id, remaining_edges, curves))

    def add_settlement(
        self, plan_id: int, settlement: Row, edges: np.ndarray, realised: Curves
    ) -> None:
        self._settlement_id += 1
        identity = {"settlement_id": self._settlement_id, "plan_id": plan_id}
        self._settlements.append(settlement | identity)
        self._curves["realised_runs"].append((self._settlement_id, edges, realised))

    def insert(self) -> None:
        _insert(self._connection, "plan_revisions", self._plans)
        _insert(self._connection, "replan_revisions", self._replans)
        _insert(self._connection, "settlement_revisions", self._settlements)
        for table, owners in self._curves.items():
            store_curves(self._connection, table, owners)


def mark_live(connection: Connection, plan_ids: list[int]) -> None:
    """These plans went out to the plant, so no backfill may supersede them."""
    for plan_id in plan_ids:
        connection.execute("UPDATE plan_revisions SET is_live = true WHERE plan_id = ?", [plan_id])


def _is_new(entry: Entry, current: Row) -> bool:
    return any(entry.plan[key] != current.get(key) for key in ("fingerprint", "status", "message"))


def _insert(connection: Connection, table: str, rows: list[Row]) -> None:
    if not rows:
        return
    texts = [{k: json.dumps(v) if k in JSON_COLUMNS else v for k, v in row.items()} for row in rows]
    connection.register("given", pa.Table.from_pylist(texts))
    connection.execute(f"INSERT INTO {table} BY NAME SELECT * FROM given")
