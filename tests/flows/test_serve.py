"""A real server and runner, started by `serve` in a folder that has its own flows.py."""

import asyncio
import os
import shutil
import signal
import subprocess
import time
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import httpx
import psutil
import pytest

from flows.runtime.server import free_port
from tasks.site.schedule import Schedule
from tests.support import HEDGEWATT, TurbineSite, command, eventually, meter
from warehouse.queries import query

pytestmark = pytest.mark.slow


class Patient(httpx.HTTPTransport):
    """Prefect answers 503 while its SQLite file is busy, and its own client then asks again."""

    def handle_request(self, request):
        for _ in range(10):
            response = super().handle_request(request)
            if response.status_code != 503:
                break
            response.read(), time.sleep(1)
        return response


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    live, late = TurbineSite(folder / "live"), TurbineSite(folder / "late")
    live.save(meter(date.today() - timedelta(20), date.today() + timedelta(1)))
    late.edit('"plant"', '"late"'), late.edit("price = 0.05", "price = 0.001")
    late.save(late.readings.drop("2025-01-12 03:00Z"))
    soon = datetime.now(UTC).astimezone(live.readings.index.tz)
    live.add(
        f'[schedule]\ncron = "{(soon.minute + 1) % 60},{(soon.minute + 2) % 60},{(soon.minute + 5) % 60} * * * *"'
    )
    for name in ("flows", "tasks"):
        (folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    quick = {
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2",
        "PREFECT_HOME": str(folder / "home"),
    }
    words = [HEDGEWATT, "serve", "live/site.toml", "late/site.toml", "--port", str(port)]
    with subprocess.Popen(
        words, cwd=folder, env=os.environ | quick, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any(f"http://127.0.0.1:{port}" in line for line in process.stdout)
            api = httpx.Client(
                base_url=f"http://127.0.0.1:{port}/api", timeout=60, transport=Patient()
            )
            yield SimpleNamespace(
                process=process, api=api, live=live, late=late, port=port, env=os.environ | quick
            )
        finally:
            process.terminate()


def trigger(served, flow, at=None, **parameters):
    deployment = served.api.get(f"/deployments/name/{flow}/late").json()["id"]
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": at}} if at else None
    body = {"parameters": parameters, "state": state}
    return (
        served.api.post(f"/deployments/{deployment}/create_flow_run", json=body)
        .raise_for_status()
        .json()["id"]
    )


def ended(served, run_id):
    def look():
        run = served.api.get(f"/flow_runs/{run_id}").json()
        return run["state_type"] in ("COMPLETED", "FAILED", "CRASHED") and run

    return eventually(look)


def of_run(served, what, run_id):
    return served.api.post(f"/{what}/filter", json={"flow_runs": {"id": {"any_": [run_id]}}}).json()


def test_late_runs_plan_their_own_dates_in_order(served):
    dates = ("2025-01-21", "2025-01-20")
    runs = [trigger(served, "dispatch", f"{day}T00:00:00Z") for day in reversed(dates)][::-1]
    assert [(run["name"], run["state_type"]) for run in (ended(served, each) for each in runs)] == [
        (f"late {day}", "COMPLETED") for day in dates
    ]
    rows = query(
        served.late.warehouse, "FROM plan_revisions WHERE method = 'box' ORDER BY plan_id"
    ).to_pylist()
    assert [(str(row["date"]), row["is_live"]) for row in rows] == [
        ("2025-01-20", True),
        ("2025-01-21", True),
    ]
    assert rows[1]["start_state"] == rows[0]["end_state"] != rows[0]["start_state"]
    assert (served.late.folder / "exports/late/2025-01-21-box-schedule.csv").exists()


def test_the_ui_shows_a_runs_tasks_and_artifacts(served):
    run = ended(served, trigger(served, "dispatch", date="2025-01-17"))["id"]
    tasks = eventually(
        lambda: (
            (found := {t["name"]: t for t in of_run(served, "task_runs", run)}).keys()
            >= {"report", "box: solve", "box: build set"}
            and found
        )
    )
    before = {each["id"] for each in tasks["box: solve"]["task_inputs"]["wait_for"]}
    assert tasks["box: build set"]["id"] in before
    assert all(name.startswith("box") for name, task in tasks.items() if task["id"] in before)
    assert {each["key"] for each in of_run(served, "artifacts", run)} == {
        "late-costs",
        "late-schedule",
        "late-warnings",
    }
    if not (chromium := shutil.which("chromium")):
        pytest.skip("the rest needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 1400, "height": 950}
        )
        page.route(lambda url: not url.startswith("http://127.0.0.1"), lambda route: route.abort())
        page.goto(f"http://127.0.0.1:{served.port}/v2/runs/flow-run/{run}")
        page.get_by_text("late 2025-01-17").first.wait_for()
        page.get_by_role("tab", name="Task Runs").click()
        page.get_by_text("hindsight: settle").first.wait_for()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("late-schedule").first.wait_for()
        if picture := os.environ.get("HEDGEWATT_SCREENSHOT"):
            page.wait_for_timeout(2_000), page.screenshot(path=picture)
        page.get_by_text("late-schedule").first.click()
        page.locator("img[src^='data:image/png']").first.wait_for()


def test_a_backfill_from_the_api_completes_and_bad_input_fails_at_once(served):
    good = trigger(served, "backfill", first_date="2025-01-14", last_date="2025-01-15")
    bad = trigger(served, "dispatch", date="2025-01-02")
    assert ended(served, good)["state_type"] == "COMPLETED"
    assert len(query(served.late.warehouse, "FROM plans WHERE date < '2025-01-16'")) == 10
    assert "too little history" in ended(served, bad)["state"]["message"]


def test_a_failed_plan_fails_the_flow_run_on_the_running_server(served):
    served.late.edit("days = 10", "days = 90")
    command("run", served.late.path, "--date=2025-01-23", env=served.env, code=2)
    [run] = served.api.post(
        "/flow_runs/filter", json={"flow_runs": {"name": {"any_": ["late 2025-01-23"]}}}
    ).json()
    assert (run["state_type"], "mean failed" in run["state"]["message"]) == ("FAILED", True)


def test_the_schedule_fires_and_its_plan_reaches_the_warehouse(served):
    warehouse = served.live.warehouse
    assert eventually(
        lambda: (
            warehouse.exists()
            and query(warehouse, "FROM plan_revisions WHERE is_live AND status = 'optimal'")
        ),
        330,
    )


def test_ctrl_c_leaves_no_process_behind(served):
    run = trigger(served, "backfill", first_date="2025-01-10", last_date="2025-01-24")
    eventually(lambda: served.api.get(f"/flow_runs/{run}").json()["state_type"] != "SCHEDULED")
    family = eventually(
        lambda: (
            len(found := psutil.Process(served.process.pid).children(recursive=True)) > 2 and found
        )
    )
    served.process.send_signal(signal.SIGINT)
    assert served.process.wait(60) == 0
    assert [
        each for each in psutil.wait_procs(family, 5)[1] if each.status() != psutil.STATUS_ZOMBIE
    ] == []


def test_serving_beyond_loopback_needs_a_password(site):
    assert (
        "PREFECT_SERVER_API_AUTH_STRING"
        in command("serve", site.path, "--host", "0.0.0.0", code=2).stderr
    )


@pytest.mark.parametrize(
    "zone",
    ["America/New_York", "Europe/Berlin", "Australia/Sydney", "America/Santiago", "America/Havana"],
)
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lead": "12h"},
        {"lead": "36h"},
        {"lead": "30m"},
        {"cron": "30 1 * * *"},
        {"cron": "30 2 * * *"},
    ],
    ids=str,
)
def test_one_run_for_each_local_date_across_both_clock_changes(zone, settings):
    from prefect.server.schemas.schedules import CronSchedule

    schedule = Schedule(**settings)
    firing = CronSchedule(cron=schedule.cron_line(1), timezone=zone).get_dates(
        n=365, start=datetime(2025, 1, 1, tzinfo=UTC)
    )
    dates = [schedule.date_planned_at(moment.timestamp(), zone) for moment in asyncio.run(firing)]
    assert dates == [dates[0] + timedelta(days) for days in range(365)]
