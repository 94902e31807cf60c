"""Keeping users' text as text, in terminals, Markdown, CSV and file names."""

import hashlib
import re

_PLAIN_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,39}")


def printable(text: str) -> str:
    """`text` with line breaks and control characters written as escapes."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def markdown_text(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|~$])", r"\\\1", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def csv_text(text: str) -> str:
    """A cell that no spreadsheet runs as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_name(text: str) -> str:
    """A safe file name that differs for different texts, on case-blind file systems too."""
    if _PLAIN_NAME.fullmatch(text):
        return text
    readable = re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[-40:].lstrip("-") or "policy"
    return f"{readable}.{hashlib.sha256(text.encode(errors='surrogatepass')).hexdigest()[:8]}"
