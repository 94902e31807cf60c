"""Keeping users' text as text, in terminals, Markdown, CSV and file names."""

import codecs
import hashlib
import io
import re
import sys

_PLAIN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,39}")
_STAND_INS = {"µ": "u", "±": "+/-", "×": "x", "−": "-", "–": "-", "…": "...", "≥": ">=", "≤": "<=", "∞": "inf"}


def tolerate_console() -> None:
    """Let standard output and error print any text. Call it first in a command or script.

    Where the console lacks a character, our own symbols get a plain stand-in, and any other gets an escape.
    """
    codecs.register_error("ridematch", _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ridematch")


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    char = error.object[error.start]
    return _STAND_INS.get(char) or char.encode("unicode_escape").decode(), error.start + 1


def printable(text: str) -> str:
    """`text` with line breaks and control characters written as escapes."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def rounded(amount: float) -> str:
    """A whole number, but for a small amount, which keeps two digits: 1,250, 6.9 or 0.26."""
    return f"{amount:,.0f}" if amount >= 10 else f"{amount:.2g}"


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def csv_text(text: str) -> str:
    """A cell that no spreadsheet runs as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_name(text: str) -> str:
    """A file name that is valid on every system, and differs for different texts."""
    from pathvalidate import is_valid_filename

    name = distinct_name(text)
    stem = name.partition(".")[0]  # Windows reserves names such as con with any suffix
    return name if is_valid_filename(stem, platform="universal") else f"_{name}"


def distinct_name(text: str) -> str:
    """Plain characters that differ for different texts, on case-blind file systems too.

    pathvalidate's sanitizer cannot stand in: it gives "a/b", "ab" and "AB" one file.
    """
    if _PLAIN_NAME.fullmatch(text):
        return text
    readable = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[-40:].lstrip("-") or "policy"
    return f"{readable}.{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:8]}"
