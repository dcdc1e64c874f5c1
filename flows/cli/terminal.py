"""Printing. Users' text is never read as markup, and its control characters never reach a screen."""

import json
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


def harmless(text: str) -> str:
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda m: repr(m[0])[1:-1], text)


class Terminal:
    """With `--json`, only the JSON object goes to standard output."""

    def __init__(self, as_json: bool = False) -> None:
        self.as_json = as_json
        self.out, self.errors = Console(stderr=as_json), Console(stderr=True)

    def say(self, text: str = "", style: str = "") -> None:
        self.out.print(Text(harmless(text), style), soft_wrap=True)

    def warn(self, warnings: Iterable[str]) -> None:
        for text in warnings:
            self.errors.print(
                Text.assemble(("Warning: ", "yellow"), harmless(text)), soft_wrap=True
            )

    def error(self, text: str) -> None:
        self.errors.print(Text.assemble(("Error: ", "bold red"), harmless(text)), soft_wrap=True)

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
    ) -> None:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
        for place, title in enumerate(header):
            side: Any = "left" if place < text_columns else "right"
            table.add_column(Text(harmless(title)), justify=side, overflow="fold")
        for row in rows:
            table.add_row(*(Text(harmless(cell)) for cell in row))
        # A pipe has no width to fit.
        (self.out if self.out.is_terminal else Console(stderr=self.as_json, width=10_000)).print(
            table
        )

    def json(self, value: dict[str, Any]) -> None:
        if self.as_json:
            sys.stdout.write(json.dumps(value, default=str) + "\n")
