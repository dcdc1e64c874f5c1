"""Built-in sites with generated data."""
