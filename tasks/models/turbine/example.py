"""Generated demand for a block of flats."""

from datetime import date

import numpy as np

from tasks.models.generated import Calendar


def files(until: date) -> dict[str, bytes]:
    days = Calendar.ending(until, 400, "America/New_York")
    cold = days.winter + 0.35 * days.noise("weather", 30)
    shape = (
        26
        + 16 * days.peak(7.5, 1.5)
        + 44 * days.peak(19, 2.3)
        + 8 * days.is_weekend * days.peak(13, 3)
    )
    power = shape * (1 + 0.15 * np.abs(cold)) * (1 + 0.1 * days.noise("power", 3))
    hot_water = 18 + 30 * days.peak(7, 1.5) + 22 * days.peak(20, 2)
    heating = np.maximum(55 + 75 * cold, 0) * (1 + 0.3 * days.peak(5, 3) - 0.4 * days.peak(14, 3))
    heat = (hot_water + heating) * (1 + 0.08 * days.noise("heat", 2))
    return {"meter.csv": days.csv(power_kw=power, heat_kw=heat)}
