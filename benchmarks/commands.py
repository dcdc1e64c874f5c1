"""Each example's whole run, from start-up to report, and the demo."""

import os
import tempfile
from pathlib import Path

from benchmarks.measure import Row, hedgewatt, timed
from tasks.models import MODELS


def measure():
    with tempfile.TemporaryDirectory() as name:
        os.environ["PREFECT_HOME"] = name
        yield Row(
            "`demo`, with a new Prefect database",
            f"{timed(hedgewatt, 'demo', Path(name) / 'demo')[0]:.0f} s",
            "90 s",
        )
        for model in MODELS:
            hedgewatt("init", model, Path(name) / model, "--until=2025-03-16")
            # The hydrothermal `var` method has its own benchmark.
            methods = ["--method=budget", "--method=hindsight"] if model == "hydrothermal" else []
            seconds, _ = timed(
                hedgewatt,
                "run",
                Path(name) / model / "site.toml",
                "--date=2025-03-10",
                "--no-prefect",
                *methods,
            )
            yield Row(
                f"`run --no-prefect` on the {model} example{' (budget, hindsight)' * bool(methods)}",
                f"{seconds:.1f} s",
            )
