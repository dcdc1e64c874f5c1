"""Arrays in, arrays out. Nothing here knows Prefect, DuckDB, a file or the date."""
