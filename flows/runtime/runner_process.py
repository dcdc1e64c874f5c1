"""Registers each site's deployments, and runs them until its parent stops."""

import json
import os
import sys
from datetime import date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

from flows.runtime.server_process import stop_with_parent

RUNS_AT_ONCE = 4


def deployments(
    name: str, path: str, warehouse: str, cron: str, timezone: str, replan_seconds: int
) -> list[Any]:
    from prefect.flows import load_flow_from_entrypoint
    from prefect.schedules import Cron, Interval
    from prefect.types.entrypoint import EntrypointType

    # By the names under which the deployments' own runs will load them.
    dispatch_flow: Any = load_flow_from_entrypoint("flows.prefect_flows.dispatch_flow")
    backfill_flow: Any = load_flow_from_entrypoint("flows.prefect_flows.backfill_flow")
    common: dict[str, Any] = {
        "name": name,
        "entrypoint_type": EntrypointType.MODULE_PATH,
        "tags": [name],
    }
    found = [
        dispatch_flow.to_deployment(
            schedule=Cron(cron, timezone=timezone),
            parameters={"site": path, "warehouse": warehouse},
            **common,
        ),
        backfill_flow.to_deployment(parameters={"sites": [path], "warehouse": warehouse}, **common),
    ]
    if replan_seconds:
        replan_flow: Any = load_flow_from_entrypoint("flows.prefect_flows.replan_flow")
        midnight = datetime.combine(date.today(), time(), ZoneInfo(timezone))
        schedule = Interval(replan_seconds, anchor_date=midnight, timezone=timezone)
        parameters = {"site": path, "warehouse": warehouse}
        found.append(replan_flow.to_deployment(schedule=schedule, parameters=parameters, **common))
    return found


def main(sites: list[list[Any]]) -> None:
    stop_with_parent()
    import asyncio

    from prefect.runner import Runner

    runner = Runner(name="hedgewatt", limit=RUNS_AT_ONCE, pause_on_shutdown=False)
    for site in sites:
        for deployment in deployments(*site):
            runner.add_deployment(deployment)
    print("ready", flush=True)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # nobody reads that pipe any more
    asyncio.run(runner.start())


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
