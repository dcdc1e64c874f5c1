"""A plant as text, so that a plan can be settled after its tables have been edited."""

import dataclasses
import json
from base64 import b64decode, b64encode
from pkgutil import resolve_name
from typing import Any

import numpy as np

OWN_PACKAGES = ("solvers.", "tasks.models.")  # the text can name no other class


def plant_as_text(plant: object) -> str:
    return json.dumps(_plain(plant))


def plant_from_text(text: str) -> object:
    """Raises `ValueError` if it holds a record that this release does not know."""
    try:
        return json.loads(text, object_hook=_revived)
    except (ImportError, AttributeError, TypeError) as error:
        raise ValueError(f"the stored plant cannot be read: {error}") from None


def _plain(value: object) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {
            each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)
        }
        return {
            "record": f"{type(value).__module__}:{type(value).__qualname__}",
            "of": list(fields.items()),
        }
    if isinstance(value, np.ndarray):
        # Printing a turbine's table as decimals would take longer than planning its day.
        data = b64encode(value.tobytes()).decode()
        return {"array": value.dtype.str, "shape": value.shape, "base64": data}
    if isinstance(value, tuple):
        return {"tuple": [_plain(item) for item in value]}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    return value.item() if isinstance(value, np.generic) else value


def _revived(stored: dict[str, Any]) -> object:
    if "tuple" in stored:
        return tuple(stored["tuple"])
    if "pairs" in stored:
        return dict(stored["pairs"])
    if "base64" in stored:
        data = bytearray(b64decode(stored["base64"]))
        return np.frombuffer(data, stored["array"]).reshape(stored["shape"])
    if "array" in stored:  # as decimals
        values = np.array(stored["real"], stored["array"])
        if stored["imaginary"] is not None:
            values += 1j * np.array(stored["imaginary"])
        return values.reshape(stored["shape"])
    record = resolve_name(stored["record"]) if stored["record"].startswith(OWN_PACKAGES) else None
    if not (isinstance(record, type) and dataclasses.is_dataclass(record)):
        raise TypeError(f"{stored['record']} is no part of a plant")
    return record(**dict(stored["of"]))
