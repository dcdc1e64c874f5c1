"""Helpers for lists of a plant's parts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.errors import PlantError


def values_of(parts: Sequence[object], name: str) -> Floats:
    """One field of each part."""
    return np.array([getattr(part, name) for part in parts], dtype=float)


def column_of(parts: Sequence[object], name: str) -> Floats:
    """The same, shaped to broadcast over steps."""
    return values_of(parts, name).reshape(-1, 1)


def require_known(
    kind: str, names: Sequence[str], links: Sequence[tuple[str, str]], link: str
) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise PlantError(f"{kind} {name} is listed {count} times. Keep one")
    for start, end in links:
        for name in {start, end}.difference(names):
            raise PlantError(
                f"the {link} from {start} to {end} names {kind} {name}, which is not listed"
            )


def added(default: Any) -> Any:
    """A field that earlier plants lack. At its default, it leaves their fingerprints alone."""
    return field(default=default, metadata={"is_added": True})
