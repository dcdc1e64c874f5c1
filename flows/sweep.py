"""A backfill for each value of some keys."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from datetime import date
from pathlib import Path

from flows.backfill import Backfill, backfill_sites
from flows.inputs import warehouse_path
from flows.tracker import Tracker
from flows.workers import Workers
from tasks.files import file_name, write_atomically
from tasks.report.backfill import sweep_page
from tasks.site.load import load_site
from tasks.site.schema import HINDSIGHT, NOMINAL
from tasks.site.variants import variants


def sweep_site(
    path: Path,
    assignments: Sequence[str],
    first: date,
    last: date,
    methods: Sequence[str] | None,
    warehouse: Path | str | None,
    is_independent: bool,
    workers: AbstractContextManager[Workers],
    tracker: Tracker | None = None,
) -> Backfill:
    """Each value is stored as a site of its own, so the real site's plans are never touched."""
    found = variants(path, assignments)
    keys = [key.split(".") for key in found[0][0]]
    if not methods and all(key[0] == "method" for key in keys):  # the others would not change
        methods = [NOMINAL, *(key[1] for key in keys), HINDSIGHT]
    outcome = backfill_sites(
        [(path, site) for _, site in found],
        first,
        last,
        methods,
        warehouse,
        is_independent,
        workers,
        tracker,
    )
    values = {site.name: chosen for chosen, site in found}
    outcome.methods = [row | {"set": values[row["site"]]} for row in outcome.methods]
    site, span = load_site(path), f"{first} to {last}"
    name = f"{file_name(site.name)}-sweep-{file_name('-'.join(found[0][0]))}.html"
    page = sweep_page(site, outcome.methods, span, outcome.failures).encode()
    outcome.reports = [
        write_atomically(warehouse_path(path, warehouse).parent / "reports" / name, page)
    ]
    outcome.verdicts = []
    return outcome
