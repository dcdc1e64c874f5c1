"""The command line. A command's module is imported only when that command is called."""

from flows.cli.arguments import app, main

__all__ = ["app", "main"]
