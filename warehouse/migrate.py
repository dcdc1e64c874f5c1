"""The schema's version, and the steps that bring an older file forward.

A migration is `migrations/NNN_name.sql`. A released one is never edited: add the next.
"""

from functools import cache
from importlib.resources import files

import duckdb

from warehouse.errors import BadRequestError


@cache  # every transaction asks for them
def migrations() -> list[str]:
    scripts = sorted(files("warehouse").joinpath("migrations").iterdir(), key=lambda f: f.name)
    return [script.read_text("utf-8") for script in scripts if script.name.endswith(".sql")]


def pending(connection: duckdb.DuckDBPyConnection, label: str) -> list[tuple[int, str]]:
    """The migrations that this file has not had, each with the version that it leads to."""
    try:
        [(version,)] = connection.execute("SELECT max(version) FROM schema_versions").fetchall()
    except duckdb.CatalogException:
        raise BadRequestError(
            f"{label} is not a Hedgewatt warehouse. Choose another path."
        ) from None
    scripts = migrations()
    if version > len(scripts):
        raise BadRequestError(
            f"{label} has schema version {version}, and this Hedgewatt knows {len(scripts)}. Upgrade it."
        )
    return list(enumerate(scripts, 1))[version:]


def start_versioning(connection: duckdb.DuckDBPyConnection) -> None:
    connection.execute(
        "CREATE TABLE schema_versions (version INTEGER, applied_at TIMESTAMPTZ DEFAULT now());"
        "INSERT INTO schema_versions (version) VALUES (0)"
    )


def migrate(connection: duckdb.DuckDBPyConnection, label: str) -> None:
    """Apply what is pending, all or nothing."""
    if steps := pending(connection, label):
        connection.begin()
        for version, script in steps:
            connection.execute(script)
            connection.execute("INSERT INTO schema_versions (version) VALUES (?)", [version])
        connection.commit()
