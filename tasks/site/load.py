"""Read and validate a site file."""

import re
import tomllib
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import ValidationError

from tasks.errors import InputError, suggest
from tasks.site.kinds import model_packages
from tasks.site.schema import Site
from tasks.text import decode, looks_garbled, read_bytes


def load_site(path: Path | str) -> Site:
    return parse_site(read_site(Path(path)), Path(path))


def read_site(path: Path) -> dict[str, Any]:
    """The file's keys and values, not yet validated."""
    text, code_page = decode(read_bytes(path, max_megabytes=10), str(path))
    if code_page and looks_garbled(re.sub(r"(?m)^\s*#.*", "", text)):
        raise InputError(f"{path} is in an unknown code page. Save it as UTF-8.")
    # Text pasted from a web page brings no-break spaces.
    text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\u00a0""", lambda found: found[1] or " ", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "Correct that line."
        if "\\" in text:
            hint += " Write Windows paths with / or in 'single quotes'."
        if set(text) & set("“”‘’"):
            hint += ' Use straight quotes ("), not curly ones.'
        raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None


def parse_site(settings: dict[str, Any], path: Path) -> Site:
    model, packages = str(settings.get("model", "")), model_packages()
    if model not in packages:
        problem = f"unknown model '{model}'" if model else "the key 'model' is missing"
        raise InputError(f"{path}: {problem}. {suggest(model, packages)}")
    site_class: type[Site] = resolve_name(f"{packages[model]}.site:Site")
    try:
        return site_class.model_validate(settings)
    except ValidationError as error:
        problems = dict(_explain(detail, settings) for detail in error.errors())
        lines = (f"{path}: {key + ': ' if key else ''}{text}" for key, text in problems.items())
        raise InputError("\n".join(lines)) from None


def _explain(detail: Any, settings: Any) -> tuple[str, str]:
    """The key at fault, as the file spells it, and what is wrong with it."""
    key = ""
    for part in detail["loc"]:
        # Pydantic also names the branches of a union; those are not keys in the file.
        if isinstance(settings, list) and isinstance(part, int) and part < len(settings):
            key, settings = f"{key}[{part + 1}]", settings[part]
        elif isinstance(settings, dict) and (part in settings or detail["type"] == "missing"):
            key, settings = f"{key}.{part}", settings.get(part)
    if detail["type"] == "missing":
        text = "is missing. Add it"
    elif detail["type"] == "less_than_equal" and detail["ctx"]["le"] > 100:
        text = f"should be less than or equal to the limit of {detail['ctx']['le']:,}, not {detail['input']!r}"
    elif detail["type"] == "value_error":
        text = str(detail["ctx"]["error"])
    else:
        text = f"{detail['msg'].removeprefix('Input ')}, not {detail['input']!r}"
    return key.lstrip("."), text if text.endswith((".", "?")) else f"{text}."
