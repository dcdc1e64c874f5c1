"""Net demand: power less what the sun and the wind give."""

import re
from collections.abc import Mapping

import numpy as np

from solvers.arrays import Floats


def is_renewable(series: str) -> bool:
    """`pv`, `solar` and `wind`, alone or with a suffix as in `pv_roof`."""
    return bool(re.fullmatch(r"(?:pv|solar|wind)(?:[-_\d].*)?", series)) and "speed" not in series


def renewable_kw(values: Mapping[str, Floats]) -> Floats:
    parts = (part for name, part in values.items() if is_renewable(name))
    return sum(parts, np.zeros_like(values["power"]))


def net_kw(values: Mapping[str, Floats]) -> Floats:
    return values["power"] - renewable_kw(values)
