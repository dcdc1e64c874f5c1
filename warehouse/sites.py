"""Which file a site's name belongs to, and giving a site another name."""

from warehouse.connection import Connection
from warehouse.errors import BadRequestError

TABLES_BY_SITE = (
    *("series_revisions", "reading_revisions", "plan_revisions", "replan_revisions"),
    *("terms", "comparison_revisions", "site_files", "guess_revisions"),
)


def file_of(connection: Connection, site: str) -> str | None:
    found = connection.execute("SELECT path FROM site_files WHERE site = ?", [site]).fetchall()
    return found[0][0] if found else None


def set_file(connection: Connection, site: str, path: str) -> None:
    if file_of(connection, site) != path:
        connection.execute("DELETE FROM site_files WHERE site = ?", [site])
        connection.execute("INSERT INTO site_files VALUES (?, ?)", [site, path])


def site_names(connection: Connection) -> list[str]:
    query = "SELECT site FROM series_revisions UNION SELECT site FROM plan_revisions ORDER BY 1"
    return [site for (site,) in connection.execute(query).fetchall()]


def rename_site(connection: Connection, old: str, new: str) -> None:
    if new in site_names(connection):
        raise BadRequestError(f"the warehouse has a site '{new}' already. Choose another name.")
    for table in TABLES_BY_SITE:
        connection.execute(f"UPDATE {table} SET site = ? WHERE site = ?", [new, old])
