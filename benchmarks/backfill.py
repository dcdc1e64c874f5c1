"""Backfills and daily runs, as whole commands with Prefect tracking."""

import os
import subprocess
import tempfile
import time
from contextlib import suppress
from datetime import date
from pathlib import Path

import psutil

from benchmarks.measure import HEDGEWATT, SHARED, Row, hedgewatt, timed
from tasks.models.examples import write_example
from warehouse.queries import query


def watched(*arguments):
    """A command's seconds, and the peak memory in MB of it and its Prefect server together."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [HEDGEWATT, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(
                peak, sum(each.memory_info().rss for each in [process, *process.children(True)])
            )
        time.sleep(0.25)
    assert process.returncode == 0
    return time.perf_counter() - began, peak / 1e6


def one_and_two_workers(folder, name, *options):
    words = "backfill", SHARED / "sites/boston-flats.toml", "--from=2018-01-15", "--to=2018-12-31"
    return [
        watched(*words, f"--warehouse={folder}/{name}-{n}.duckdb", f"--workers={n}", *options)
        for n in (1, 2)
    ]


def untracked(folder):
    (alone, _), (both, _) = one_and_two_workers(folder, "untracked", "--no-prefect")
    yield Row("The same with `--no-prefect`", f"{both:.0f} s, {alone / both:.2f} times as fast")


def year(folder):
    (alone, _), (seconds, megabytes) = one_and_two_workers(folder, "year")
    [plans] = query(
        folder / "year-1.duckdb", "SELECT count(*) n, sum(solve_seconds) solving FROM plans"
    ).to_pylist()
    yield Row(
        f"`boston-flats`, 351 days, {plans['n']:,} plans, 2 workers",
        f"{seconds:.0f} s, {megabytes:.0f} MB",
    )
    yield Row(
        "All but the solves, for each plan, 1 worker",
        f"{(alone - plans['solving']) / plans['n']:.3f} s",
    )
    yield Row("The same, 2 workers against 1", f"{alone / seconds:.2f} times as fast")


def growth(folder):
    """A year of plans against a tenth of it. Without Prefect, whose start would hide a difference."""
    site, seconds = SHARED / "sites" / "boston-flats.toml", {}
    hedgewatt(
        "backfill",
        site,
        "--from=2018-11-27",
        "--to=2018-12-31",
        "--warehouse",
        folder / "tenth.duckdb",
        "--no-prefect",
    )
    for day in ("2019-01-01", "2019-01-02", "2019-01-03"):
        for name in ("tenth", "year-1"):
            took, _ = timed(
                hedgewatt,
                "run",
                site,
                "--date",
                day,
                "--warehouse",
                folder / f"{name}.duckdb",
                "--no-prefect",
            )
            seconds.setdefault(name, []).append(took)
    small, large = map(min, seconds.values())
    yield Row(
        "A daily run on ten times the plans, with `--no-prefect`",
        f"{large:.1f} s, {large / small - 1:+.0%}",
    )


def solver_bound(folder):
    site = write_example("microgrid", folder / "microgrid", date(2025, 3, 14))
    dates = "--from=2025-02-15", "--to=2025-03-14", "--independent"
    alone, both = (
        watched("backfill", site, *dates, "--warehouse", folder / f"m{n}.duckdb", "--workers", n)[0]
        for n in (1, 2)
    )
    yield Row(
        "The microgrid example, 28 independent days, 2 workers against 1",
        f"{alone / both:.2f} times as fast",
    )


def measure():
    with tempfile.TemporaryDirectory() as name:
        os.environ["PREFECT_HOME"] = name
        hedgewatt("demo", Path(name) / "warm")  # creates Prefect's database and compiles the kernel
        if SHARED.is_dir():
            yield from year(Path(name))
            yield from untracked(Path(name))
            yield from growth(Path(name))
        yield from solver_bound(Path(name))
