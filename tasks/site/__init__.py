"""The site file: its schema and how it is loaded."""
