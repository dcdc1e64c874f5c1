"""`[metered]`: the series that record what the plant really did."""

from collections.abc import Mapping

import numpy as np

from solvers.arrays import Floats
from tasks.site.fields import Name, Section


class Metered(Section):
    grid: Name | None = None
    """The series of power drawn from the grid, negative while exporting. It gives `metered`, the real bill."""
    export: Name | None = None
    """The series of exported power, if that has a meter of its own."""
    fuel: Name | None = None
    """The series of all fuel bought at the price under `[fuel]`."""

    def series_names(self) -> list[str]:
        return [name for name in (self.grid, self.export, self.fuel) if name]

    def exchange_kw(self, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Import and export. A site with two meters can have both in one reading."""
        drawn_kw = values[self.grid] if self.grid else np.zeros_like(values["power"])
        exported_kw = np.abs(values[self.export]) if self.export else 0.0
        return drawn_kw.clip(min=0), (-drawn_kw).clip(min=0) + exported_kw
