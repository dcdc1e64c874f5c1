"""The DuckDB warehouse: its schema, its migrations and the only SQL."""
