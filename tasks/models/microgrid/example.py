"""Generated demand, sunshine and prices for a small campus."""

from datetime import date

import numpy as np

from tasks.models.generated import Calendar


def files(until: date) -> dict[str, bytes]:
    days = Calendar.ending(until, 400, "Europe/Berlin")
    cold = days.winter + 0.35 * days.noise("weather", 30)
    working = 1 - 0.35 * days.is_weekend
    power = (170 + 230 * working * days.peak(12, 4) + 70 * days.peak(19, 2)) * (
        1 + 0.08 * days.noise("power", 5)
    )
    heat = (
        np.maximum(190 + 170 * cold, 50)
        * (0.8 + 0.5 * days.peak(7, 2.5))
        * (1 + 0.06 * days.noise("heat", 3))
    )
    clearness = np.clip(0.65 + 0.25 * days.noise("cloud", 10), 0.1, 1)
    pv = (
        (days.peak(12.7, 3) - 0.12 - 0.08 * days.winter).clip(min=0)
        * (210 - 90 * days.winter)
        * clearness
    )
    price = (
        65
        + 45 * days.peak(8, 1.8)
        + 80 * days.peak(19, 2)
        - 0.2 * pv
        + 18 * days.noise("price", 12)
    )
    return {"meter.csv": days.csv(power_kw=power, heat_kw=heat, pv_kw=pv, price=price)}
