"""`run`."""

from datetime import date
from pathlib import Path
from typing import Any

from flows.commands.terminal import Terminal
from flows.dispatch import Run, run_site
from flows.ledger import choose_methods
from tasks.report.page import plant_summary
from tasks.site.load import load_site


def run(
    terminal: Terminal,
    site: Path,
    day: date | None,
    methods: list[str],
    warehouse: Path | None,
    no_prefect: bool,
) -> int:
    choose_methods(load_site(site), methods)  # a slip in the file should not cost a server start
    if no_prefect:
        result = run_site(site, day, methods, warehouse)
    else:
        result = tracked("dispatch_flow", str(site), day, methods, str(warehouse or "") or None)
    show_run(terminal, result)
    terminal.json(result.as_json())
    return 2 if result.is_bad_input else 1 if result.failures else 0


def tracked(flow: str, *parameters: Any) -> Any:
    """Run a flow against a server. Failed plans are part of its results."""
    from flows.server import any_server

    with any_server():
        from flows import prefect_flows

        try:
            return getattr(prefect_flows, flow)(*parameters)
        except prefect_flows.PlanFailedError as error:
            return error.results


def show_run(terminal: Terminal, result: Run) -> None:
    site, horizon = result.day.site, result.day.horizon
    terminal.warn(result.warnings)
    terminal.say(
        f"{site.name}, {horizon.date}: {len(horizon):,} steps, costs in {site.currency}", "bold"
    )
    terminal.table(*result.day.cost_table(), text_columns=2)
    for heading, header, rows in plant_summary(result.day):
        terminal.say(heading, "bold")
        terminal.table(header, rows)
    terminal.say("\n".join([result.day.verdict(), *result.day.choices()]))
    for failure in result.failures:
        terminal.error(failure)
    if result.exports:
        terminal.say(f"Schedules: {result.exports[0].parent}")
    terminal.say(f"Report:    {result.report}")
