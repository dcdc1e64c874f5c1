"""The ways in which a solver says no."""

from typing import Any


class PlantError(ValueError):
    """The plant's description cannot be right."""


class SolveError(RuntimeError):
    """The plant is valid, but no plan was found. The message says why."""

    programme: Any = None  # the model that could not be solved, where there is one


class InfeasibleError(SolveError):
    """No plan can meet every limit."""


class TimeLimitError(SolveError):
    """Time ran out before any plan was found."""
