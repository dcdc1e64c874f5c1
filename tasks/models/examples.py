"""Write an example site into a folder."""

from datetime import date
from importlib.resources import files
from pathlib import Path

from tasks.errors import InputError, suggest
from tasks.files import write_atomically
from tasks.models import MODELS
from tasks.models.model import model_named


def write_example(example: str, folder: Path, until: date) -> Path:
    """The path of the new site file. No file with other content is ever replaced."""
    if example not in MODELS:
        raise InputError(f"there is no example '{example}'. {suggest(example, MODELS)}")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Choose another path.")
    contents = model_named(example).example_files(until)
    contents["site.toml"] = files(MODELS[example]).joinpath("example.toml").read_bytes()
    for name, content in contents.items():
        if (folder / name).exists() and (folder / name).read_bytes() != content:
            raise InputError(
                f"{folder / name} exists already. Choose another folder, or remove it."
            )
    for name, content in contents.items():
        write_atomically(folder / name, content)
    return folder / "site.toml"
