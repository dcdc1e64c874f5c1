"""Faults that are the user's to fix, and faults that may pass by themselves."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(Exception):
    """Bad input. The message names the file, the key or row, and the remedy."""


class PassingError(Exception):
    """A fault outside the input, such as a server that is down. Trying again may work."""


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence offering the nearest choice, or listing them when none is near."""
    options = list(choices)
    by_folded = {option.casefold(): option for option in options}
    for nearest in get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[nearest]}'?"
    more = f" and {len(options) - 20} more" if len(options) > 20 else ""
    return f"Choose from {', '.join(repr(option) for option in options[:20]) or 'nothing'}{more}."
