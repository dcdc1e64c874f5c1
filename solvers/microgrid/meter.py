"""The meter that a peak is billed on."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Pieces:
    """For each piece of a horizon over which the conditions stay the same."""

    step: Integers  # the plan's step that it lies in
    interval: Integers  # the meter's interval
    is_measured: Flags  # a guess sets no peak

    @classmethod
    def of_steps(cls, count: int) -> "Pieces":
        return cls(np.arange(count), np.arange(count), np.ones(count, dtype=bool))

    def interval_hours(self, hours: Floats) -> Floats:
        """By piece: the length of its interval."""
        return np.bincount(self.interval, hours)[self.interval].astype(float)

    def peak_kw(self, import_kw: Floats, hours: Floats) -> float:
        """The highest mean over an interval."""
        measured_kwh = np.where(self.is_measured, import_kw * hours, 0.0)
        means_kw = np.bincount(self.interval, measured_kwh / self.interval_hours(hours))
        return float(means_kw.max())
