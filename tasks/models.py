"""The one table of plant models, and the uncertainty sets that each takes.

A model called NAME is `solvers/NAME/` and a module NAME in each of `tasks/site`, `tasks/solve`,
`tasks/report` and `tasks/examples`. They are imported only when a site asks for that model.
"""

from importlib import import_module
from typing import Any

MODELS: dict[str, tuple[str, ...]] = {
    "turbine": ("none", "box", "spike", "expected"),
    "microgrid": ("none", "box", "expected", "kl", "kl-chance"),
    "district": ("none", "box", "budget"),
    "hydrothermal": ("none", "var", "budget"),
}


def model_module(stage: str, model: str) -> Any:
    """The module that holds `model`'s part of a stage."""
    if model not in MODELS:
        raise KeyError(model)
    return import_module(f"tasks.{stage}.{model}")
