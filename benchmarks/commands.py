"""Each example's whole run, from start-up to report, side by side with release 0.1.0."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.measure import Row, hedgewatt, spread, timed

ROOT, RELEASE = Path(__file__).parents[1], "656ea0b"
PACKAGES = ("flows", "tasks", "solvers", "warehouse")
REPEATS = {"turbine": 7, "microgrid": 7, "district": 3}


def command(source, *words):
    """From the source in that folder, with the libraries of this environment."""
    start = f"import sys; sys.path.insert(0, {str(source)!r}); from flows.cli import main; main()"
    subprocess.run([sys.executable, "-P", "-c", start, *words], check=True, capture_output=True)


def run_seconds(source, example):
    """With a new warehouse."""
    with tempfile.TemporaryDirectory() as folder:
        site = shutil.copytree(example, Path(folder) / "site") / "site.toml"
        return timed(command, source, "run", site, "--date=2025-03-10", "--no-prefect")[0]


def against_the_release(folder):
    release = folder / "release"
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    release.mkdir()
    subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
    for source, package in product((release, ROOT), PACKAGES):
        compileall.compile_dir(source / package, quiet=1)  # as an installation does
    for model, repeats in REPEATS.items():
        command(release, "init", model, folder / model, "--until=2025-03-16")
        # They take turns. The first pair compiles the kernels, and does not count.
        _, *pairs = (
            [run_seconds(source, folder / model) for source in (release, ROOT)]
            for _ in range(1 + repeats)
        )
        before, now = map(median, zip(*pairs, strict=True))
        ratios = spread([old / new for old, new in pairs])
        yield Row(
            f"`run --no-prefect` on that release's {model} example, {repeats} runs",
            f"{now:.1f} s against {before:.1f} s: {ratios} times as fast",
        )


def measure():
    with tempfile.TemporaryDirectory() as name:
        os.environ["PREFECT_HOME"] = name
        yield from against_the_release(Path(name))
        seconds, _ = timed(hedgewatt, "demo", Path(name) / "demo")
        yield Row("`demo`, with a new Prefect database", f"{seconds:.0f} s")
