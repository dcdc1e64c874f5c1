"""`serve`: a Prefect server with its UI, and a runner for each site's schedule."""

import json
import os
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from math import gcd
from pathlib import Path
from typing import Any

from prefect.settings import get_current_settings

from flows.backfill import load_sites
from flows.cli.terminal import Terminal
from flows.dispatch import replanning_methods
from flows.ledger.inputs import warehouse_path
from flows.runtime import server
from flows.runtime.server_process import child_process
from flows.runtime.tracker import plain_name
from tasks.errors import InputError, PassingError
from tasks.files import write_atomically
from tasks.models.model import load_plant
from tasks.site.fields import duration_text

# Prefect can run late only what it had scheduled, which by default is three runs.
RUNS_SCHEDULED_AHEAD = 31


def serve(
    terminal: Terminal, paths: list[Path], host: str, port: int, warehouse: Path | None
) -> int:
    entries: list[list[Any]] = []
    for path, site in load_sites([path.absolute() for path in paths]):
        load_plant(site, path)
        store = warehouse_path(path, warehouse).absolute()
        cron = site.schedule.cron_line(site.horizon_days)
        every = gcd(*replanning_methods(site).values())
        entries.append([plain_name(site.name), str(path), str(store), cron, site.timezone, every])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        settings = get_current_settings()
        if url := settings.api.url:
            server.require_reachable(url)
        else:
            url = stack.enter_context(_own_server(host, port))
        runner = stack.enter_context(_runner(url, entries))
        for name, _, _, cron, timezone, every in entries:
            again = f", again every {duration_text(every)}" if every else ""
            terminal.say(f"{name}: plans at '{cron}' in {timezone}{again}, and takes backfills")
        terminal.say(
            f"Prefect UI: {settings.ui_url or url.removesuffix('/api')}  (Ctrl-C stops)", "bold"
        )
        while runner.poll() is None and (
            settings.api.url or server.is_healthy(url, patience_seconds=60)
        ):
            with suppress(subprocess.TimeoutExpired):
                runner.wait(10)
        raise PassingError("Prefect's runner or server has stopped. Start `serve` again.")
    return 0


@contextmanager
def _own_server(host: str, port: int) -> Iterator[str]:
    settings = get_current_settings()
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        password = settings.server.api.auth_string
        if not ip_address(address[0]).is_loopback and not password:
            raise InputError(
                f"anyone who can reach {host} could run code through Prefect. Set "
                "PREFECT_SERVER_API_AUTH_STRING to user:password, or leave --host out."
            )
        socket.create_server(address, family=family).close()
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port} ({error.strerror}). Choose another --port or --host."
        ) from None
    if password:
        os.environ.setdefault("PREFECT_API_AUTH_STRING", password.get_secret_value())
    own = {
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(settings.home / "hedgewatt-ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MIN_RUNS": str(RUNS_SCHEDULED_AHEAD),
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_SCHEDULED_TIME": "P370D",
    }
    with server.own_server(host, port, "full", own) as url:
        write_atomically(server.address_file(), url.encode())
        try:
            yield url
        finally:
            server.address_file().unlink(missing_ok=True)


@contextmanager
def _runner(url: str, entries: list[list[Any]]) -> Iterator[subprocess.Popen]:
    # Flow runs import from their working folder first, and the user's may hold a flows.py.
    with tempfile.TemporaryDirectory() as empty:
        environment = dict(os.environ) | {
            "PREFECT_API_URL": url,
            "PREFECT_HOME": str(get_current_settings().home.absolute()),
        }
        options = {"env": environment, "cwd": empty, "stdout": subprocess.PIPE}
        with child_process(
            "flows.runtime.runner_process", json.dumps(entries), **options
        ) as runner:
            if not (runner.stdout and runner.stdout.readline()):
                raise PassingError(f"the deployments could not be registered at {url}.")
            yield runner
