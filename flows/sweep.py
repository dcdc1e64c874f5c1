"""A backfill for each value of some keys."""

from collections.abc import Sequence
from pathlib import Path

from flows.backfill import Backfill, backfill_sites
from flows.ledger.inputs import warehouse_path
from flows.ledger.outputs import report_folder
from flows.runtime.request import Request
from flows.runtime.tracker import Tracker
from tasks.files import file_name, write_atomically
from tasks.report.backfill import sweep_page
from tasks.site.load import load_site
from tasks.site.schema import HINDSIGHT, NOMINAL
from tasks.site.variants import variants


def sweep_site(
    path: Path, assignments: Sequence[str], request: Request, tracker: Tracker | None = None
) -> Backfill:
    """Each value is stored as a site of its own, so the real site's plans are never touched."""
    site, found = load_site(path), variants(path, assignments)
    keys = list(found[0][0])
    if not request.methods and all(key.startswith("method.") for key in keys):
        varied = (key.split(".")[1] for key in keys)  # the other methods would not change
        request = request._replace(methods=[NOMINAL, *varied, HINDSIGHT])
    sites = [(path, variant) for _, variant in found]
    outcome = backfill_sites(sites, request, tracker, history_of=site.name)
    values = {variant.name: chosen for chosen, variant in found}
    outcome.methods = [row | {"set": values[row["site"]]} for row in outcome.methods]
    outcome.yardsticks = [row | {"set": values[row["site"]]} for row in outcome.yardsticks]
    outcome.verdicts = [f"{name}: {text}" for name, text in outcome.headlines.items()]
    span = f"{request.first} to {request.last}"
    page = sweep_page(
        site, outcome.methods, outcome.yardsticks, span, outcome.verdicts, outcome.failures
    )
    folder = report_folder(warehouse_path(path, request.warehouse))
    name = f"{file_name(site.name)}-sweep-{file_name('-'.join(keys))}.html"
    outcome.reports = [write_atomically(folder / name, page.encode())]
    return outcome
