"""Bytes to text, for every file that a user brings."""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from tasks.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936")
CODE_PAGES_OF_OLD = ("cp850", "cp437", "mac_roman")


def read_bytes(path: Path, max_megabytes: float) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a file.")
        check_size(str(path), path.stat().st_size, max_megabytes)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} cannot be read: {reason}. Check the path.") from None


def check_size(label: str, size_bytes: int, max_megabytes: float) -> None:
    if size_bytes > max_megabytes * 1e6:
        raise InputError(
            f"{label} is too large: {size_bytes / 1e6:,.1f} MB against a limit of "
            f"{max_megabytes:,g} MB. Cut it down or, for a series, raise 'max_megabytes'."
        )


def folded(name: object) -> str:
    """A name without the case, spacing and invisible marks that exports vary."""
    text = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\s_\"\ufeff\u200b-\u200f]+", "", text)


def decode(
    content: bytes, label: str, encoding: str | None = None, expecting: Sequence[str] = ()
) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be guessed.

    Among code pages, the first one in which the names in `expecting` appear wins.
    """
    marked = next((name for mark, name in MARKS if content.startswith(mark)), None)
    named = marked or encoding or _unmarked_utf16(content)
    guess = None
    try:
        text = content.decode(named or "utf-8")
    except LookupError:
        raise InputError(f"{label}: '{encoding}' is not an encoding. Try \"cp1252\".") from None
    except UnicodeDecodeError as error:
        if named:
            raise InputError(
                f"{label} is not valid {named} at byte {error.start}. Save it again as UTF-8."
            ) from None
        guess = _code_page(content[:2_000_000], expecting)
        text = content.decode(guess, errors="replace")
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text[:4096]:
        raise InputError(f"{label} is not a text file. Use CSV, a workbook, Parquet, JSON or XML.")
    return (re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text), guess


def looks_garbled(text: str) -> bool:
    """Whether text read as code page 1252 was really in another script, or in damaged UTF-8."""
    return bool(re.search(r"[^\x00-\x7f]{3}|[ÃÂ][^\x00-\x7f]|\ufffd", text))


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2_000]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(head) / 4:
            return name
    return None


def _code_page(head: bytes, expecting: Sequence[str]) -> str:
    names = [folded(name) for name in expecting if not name.isascii()]
    for page in CODE_PAGES + CODE_PAGES_OF_OLD if names else ():
        text = folded(head.decode(page, errors="replace"))
        if all(name in text for name in names):
            return page
    return CODE_PAGES[0]
