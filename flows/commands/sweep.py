"""`sweep`."""

from datetime import date
from pathlib import Path

from flows.commands.backfill import progress_bar, show_ending
from flows.commands.run import tracked
from flows.commands.terminal import Terminal
from flows.sweep import sweep_site
from flows.workers import untracked_workers
from tasks.report.backfill import sweep_table
from tasks.site.variants import variants


def sweep(
    terminal: Terminal,
    path: Path,
    assignments: list[str],
    first: date,
    last: date,
    methods: list[str],
    warehouse: Path | None,
    independent: bool,
    workers: int | None,
    dask: str | None,
    no_prefect: bool,
) -> int:
    variants(path, assignments)  # a slip should not cost a server start
    with progress_bar(terminal):
        if no_prefect:
            outcome = sweep_site(
                path,
                assignments,
                first,
                last,
                methods,
                warehouse,
                independent,
                untracked_workers(workers, dask),
            )
        else:
            options = methods, independent, workers, dask, str(warehouse or "") or None
            outcome = tracked("sweep_flow", str(path), assignments, first, last, *options)
    terminal.warn(outcome.warnings)
    terminal.table(*sweep_table(outcome.methods), text_columns=len(assignments) + 1)
    return show_ending(terminal, outcome)
