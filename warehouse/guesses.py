"""The guesses by which a site's files were read."""

from collections import defaultdict
from collections.abc import Mapping

from warehouse.connection import Connection


def read_guesses(connection: Connection, site: str) -> dict[str, dict[str, str]]:
    """By series and key."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    query = "SELECT series, key, value FROM guesses WHERE site = ?"
    for series, key, value in connection.execute(query, [site]).fetchall():
        found[series][key] = value
    return found


def store_guesses(connection: Connection, site: str, made: Mapping[str, Mapping[str, str]]) -> None:
    held = read_guesses(connection, site)
    for series, guesses in made.items():
        for key, value in guesses.items() - held[series].items():
            connection.execute(
                "INSERT INTO guess_revisions VALUES (?, ?, ?, ?, now())", [site, series, key, value]
            )
