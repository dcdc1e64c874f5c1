"""The same site with some keys set to other values."""

import tomllib
from collections.abc import Sequence
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any

from tasks.errors import InputError, suggest
from tasks.site.load import parse_site, read_site
from tasks.site.schema import Site


def variants(path: Path, assignments: Sequence[str]) -> list[tuple[dict[str, Any], Site]]:
    """For every combination of `KEY=V1,V2,...`: the values, and the site under a name of its own."""
    original, choices = read_site(path), dict(map(_parse, assignments))
    site, found = parse_site(original, path), []
    lists = [key for key, value in site if isinstance(value, list)]
    for values in product(*choices.values()):
        settings = deepcopy(original)
        chosen = dict(zip(choices, values, strict=True))
        for key, value in chosen.items():
            _set(settings, key, value, lists)
        label = ", ".join(f"{key}={value}" for key, value in chosen.items())
        variant = parse_site(settings, path).model_copy(update={"name": f"{site.name} [{label}]"})
        found.append((chosen, variant))
    return found


def _parse(assignment: str) -> tuple[str, list[Any]]:
    key, _, values = (part.strip() for part in assignment.partition("="))
    if not key or not values:
        raise InputError(
            f"--set '{assignment}' needs a key and values. Write it like method.dro.uncertainty.radius=0,0.2"
        )
    listed = _literal(f"[{values}]")
    if not isinstance(listed, list):  # some are bare words
        listed = [_literal(value.strip()) for value in values.split(",")]
    return key, list({str(value): value for value in listed}.values())


def _literal(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _set(settings: Any, key: str, value: Any, lists: Sequence[str]) -> None:
    """An entry of a list, such as a unit, is reached by its name or by its number from 1."""
    *parents, last = key.split(".")
    for depth, part in enumerate(parents):
        if isinstance(settings, list):
            settings = _by_number_and_name(settings)
        elif isinstance(settings, dict) and parents[:depth] != ["method"] and part not in lists:
            settings.setdefault(part, {})
        if not isinstance(settings, dict) or part not in settings:
            hint = suggest(part, settings if isinstance(settings, dict) else ())
            raise InputError(f"--set {key}: there is no '{part}'. {hint}")
        settings = settings[part]
    if not isinstance(settings, dict):
        raise InputError(f"--set {key}: say which entry, as in {'.'.join(parents)}.NAME.{last}.")
    settings[last] = value


def _by_number_and_name(entries: list[Any]) -> dict[str, Any]:
    by_number = {str(number): entry for number, entry in enumerate(entries, 1)}
    named = [entry for entry in entries if isinstance(entry, dict) and "name" in entry]
    return by_number | {entry["name"]: entry for entry in named}
