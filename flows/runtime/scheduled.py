"""Which date a deployment's run plans, and keeping late runs in order."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from filelock import BaseFileLock, FileLock
from prefect import get_client, runtime
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter

from tasks.files import file_name
from tasks.site.schema import Site

UNFINISHED = ["SCHEDULED", "PENDING", "RUNNING"]


def own_date(site: Site) -> date:
    """From when the run was due, never from the clock: it may be days late."""
    return site.schedule.date_planned_at(
        runtime.flow_run.scheduled_start_time.timestamp(), site.timezone
    )


def site_lock(site: Site, warehouse: Path) -> BaseFileLock:
    return FileLock(warehouse.parent / ".hedgewatt" / f"{file_name(site.name)}.lock")


@contextmanager
def in_turn(site: Site, warehouse: Path, day: date) -> Iterator[list[date]]:
    """Let one of a site's runs work at a time, and give the earlier dates that are still due.

    Late runs all start together, in any order. Whichever comes first plans the dates before its
    own, and their runs then find those plans current. No run waits for one that has no slot.
    """
    with site_lock(site, warehouse):
        due = {"before_": runtime.flow_run.scheduled_start_time}
        with get_client(sync_client=True) as client:
            waiting = client.read_flow_runs(
                deployment_filter=DeploymentFilter.model_validate(
                    {"id": {"any_": [runtime.deployment.id]}}
                ),
                flow_run_filter=FlowRunFilter.model_validate(
                    {"state": {"type": {"any_": UNFINISHED}}, "expected_start_time": due}
                ),
            )
        instants = (run.expected_start_time for run in waiting if not run.parameters.get("date"))
        dates = {
            site.schedule.date_planned_at(each.timestamp(), site.timezone)
            for each in instants
            if each
        }
        yield sorted(earlier for earlier in dates if earlier < day)
