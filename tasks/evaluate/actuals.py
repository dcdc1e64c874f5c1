"""What really happened over a horizon."""

from collections.abc import Mapping

import numpy as np

from tasks.horizon import Horizon, local_time
from tasks.ingest.readings import Readings
from tasks.plans import Actuals


def find_actuals(readings: Mapping[str, Readings], horizon: Horizon) -> tuple[Actuals | None, str]:
    """Each series over the horizon, or else why not. Only measured readings count."""
    actuals = {name: series.means(horizon.edges) for name, series in readings.items()}
    for name, values in actuals.items():
        for step in np.flatnonzero(np.isnan(values)):
            moment = local_time(horizon.edges[step], horizon.timezone)
            return None, f"series.{name} has no reading for {moment:%Y-%m-%d %H:%M}"
    return actuals, ""
