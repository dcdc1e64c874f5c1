"""What each method cost over a range of dates."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from tasks.evaluate.comparison import Comparison, savings_of
from tasks.evaluate.figures import money, percent
from tasks.site.schema import HINDSIGHT, NOMINAL

TOTAL_TITLES = ("Method", "Settled", "Realised cost", "Saving", "Captured", "Gap closed")


def by_date(plans: Iterable[Mapping[str, Any]], column: str = "realised_cost") -> pd.DataFrame:
    """One of the plans' figures, with a row for each date and a column for each method."""
    cells: dict[str, dict] = {}
    for plan in plans:
        cells.setdefault(plan["method"], {})[plan["date"]] = plan[column]
    return pd.DataFrame(cells, dtype=float).sort_index()


def savings(costs: pd.DataFrame, method: str) -> pd.DataFrame:
    """On the dates that all three are settled: the saving on nominal, and hindsight's."""
    both = costs.reindex(columns=[NOMINAL, HINDSIGHT]).assign(own=costs[method]).dropna()
    return pd.DataFrame(
        {"saved": both[NOMINAL] - both["own"], "gap": both[NOMINAL] - both[HINDSIGHT]}
    )


def gap_closed(costs: pd.DataFrame, method: str) -> float | None:
    """None where hindsight saved nothing, which leaves no gap to close."""
    saved, gap = savings(costs, method).sum()
    return float(saved / gap) + 0.0 if gap > 1e-9 * costs[method].abs().sum() else None


def totals(
    site: str,
    plans: Iterable[Mapping[str, Any]],
    methods: Sequence[str],
    comparison: Comparison | None = None,
) -> list[dict[str, Any]]:
    costs = by_date(plans)
    costs = costs.reindex(columns=costs.columns.union(methods))
    saved = savings_of(costs, comparison)
    return [
        {
            "site": site,
            "method": method,
            "days": int(costs[method].count()),
            "realised_cost": float(costs[method].sum()) if costs[method].count() else None,
            "gap_closed": gap_closed(costs, method),
            "saving": saved[method].total if method in saved else None,
            "captured": saved[method].captured if method in saved else None,
        }
        for method in methods
    ]


def total_cells(row: Mapping[str, Any]) -> list[str]:
    return [
        row["method"],
        str(row["days"]),
        money(row["realised_cost"]),
        money(row["saving"]),
        percent(row["captured"]),
        percent(row["gap_closed"]),
    ]


def totals_table(rows: Sequence[Mapping[str, Any]]) -> tuple[list[str], list[list[str]]]:
    return ["Site", *TOTAL_TITLES], [[row["site"], *total_cells(row)] for row in rows]
