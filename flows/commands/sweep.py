"""`sweep`."""

from pathlib import Path

from flows.commands.backfill import progress_bar, show_ending
from flows.commands.run import tracked
from flows.commands.terminal import Terminal
from flows.request import Request
from flows.sweep import sweep_site
from tasks.report.backfill import sweep_table
from tasks.site.variants import variants


def sweep(
    terminal: Terminal, path: Path, assignments: list[str], request: Request, no_prefect: bool
) -> int:
    variants(path, assignments)  # a slip should not cost a server start
    with progress_bar(terminal):
        if no_prefect:
            outcome = sweep_site(path, assignments, request)
        else:
            outcome = tracked("sweep_flow", str(path), assignments, *request)
    terminal.warn(outcome.warnings)
    terminal.table(*sweep_table(outcome.methods), text_columns=len(assignments) + 1)
    return show_ending(terminal, outcome)
