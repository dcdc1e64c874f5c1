"""The site file reference, written from the schema: `python -m tasks.models.reference`."""

import ast
import inspect
import json
import re
import sys
from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from tasks.forecast import FORECASTERS
from tasks.models import MODELS
from tasks.models.model import model_named
from tasks.site.fields import Section, duration_text
from tasks.site.schema import Method, Site
from tasks.uncertainty import SETS

INTRODUCTION = """# Site file reference

`make reference` writes this page from the schema. A site file is TOML. Paths are relative to it.
Bare prices are in the site's currency per kWh. Durations are written like `"15s"`, `"30m"`, `"2h"`
or `"1d"`. An unknown key is an error.
"""


def reference() -> str:
    parts = [INTRODUCTION, "## Every site\n", *_tables(Site, "")]
    parts.append("## Forecasts\n")
    for kind, forecaster in FORECASTERS.items():
        parts += [f"### `{kind}`\n", f"{forecaster.__doc__}\n", _table(forecaster, {"kind"})]
    parts.append("## Uncertainty sets\n")
    sites = {name: model_named(name).site for name in MODELS}
    for (kind, settings), names in _models_by_set(sites).items():
        models = ", ".join(names)
        parts += [
            f"### `{kind}`\n",
            f"{settings.__doc__} Models: {models}.\n",
            _table(settings, {"kind"}),
        ]
    for model, own in sites.items():
        shared = {
            key
            for key, field in Site.model_fields.items()
            if own.model_fields[key].annotation == field.annotation
        }
        shared.add("method")  # its own keys follow
        parts += [f"## The {model} model\n", *_tables(own, "", shared)]
        if more_keys := _table(own.method_class(), set(Method.model_fields)):
            parts += ["### `[method.NAME]`\n", more_keys]
    return "\n".join(part for part in parts if part)


def _models_by_set(sites: dict[str, type[Site]]) -> dict[tuple[str, type[Section]], list[str]]:
    models: dict[tuple[str, type[Section]], list[str]] = {entry: [] for entry in SETS.items()}
    for name, site in sites.items():
        known = {**SETS, **site.method_class().own_sets}
        for kind in site.takes_sets:
            models.setdefault((kind, known[kind]), []).append(name)
    return models


def _tables(section: type[Section], path: str, known: set[str] | None = None) -> Iterator[str]:
    yield _table(section, known or set())
    for name, field in section.model_fields.items():
        inner = _section_in(field.annotation)
        if inner and name not in (known or ()) and section is not Method:
            shape = get_origin(field.annotation)
            key = (
                "method.auto"
                if name == "auto"
                else f"{path}{name}{'.NAME' if shape is dict else ''}"
            )
            yield f"### `[[{key}]]`\n" if shape is list else f"### `[{key}]`\n"
            yield from _tables(inner, f"{key}.")


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _table(section: type[Section], skipped: set[str]) -> str:
    section.model_rebuild()
    meanings = _meanings(section)
    rows = [
        f"| `{name}` | {_default(field)} | {meanings.get(name, '')}{_choices(field)} |\n"
        for name, field in section.model_fields.items()
        if name not in skipped
    ]
    return "| Key | Default | Meaning |\n| --- | --- | --- |\n" + "".join(rows) if rows else ""


def _meanings(section: type[Section]) -> dict[str, str]:
    """Each field's docstring. Pydantic can collect them, but would do so at every start."""
    meanings = {}
    for base in reversed(section.__mro__[: section.__mro__.index(Section)]):
        [definition] = ast.parse(inspect.getsource(base)).body
        assert isinstance(definition, ast.ClassDef)
        for statement, following in pairwise(definition.body):
            match statement, following:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    meanings[name] = " ".join(text.split())
    return meanings


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, timedelta):
        return f'`"{duration_text(field.default.total_seconds())}"`'
    return f"`{json.dumps(field.default)}`" if isinstance(field.default, str | int | float) else ""


def _choices(field: FieldInfo) -> str:
    literals = "".join(re.findall(r"Literal\[(.*?)\]", str(field.annotation)))
    words = re.findall("'(.*?)'", literals)
    return f" One of {', '.join(f'`{word}`' for word in words)}." if len(words) > 1 else ""


if __name__ == "__main__":
    sys.stdout.write(reference())
