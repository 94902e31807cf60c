"""Text files, decoded and read in whole lines of a bounded length."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from ridematch_env._files import detect_encoding
from ridematch_env.errors import RideMatchError
from ridematch_env.importing.reading.archives import Source, reading

MAX_LINE_CHARACTERS = 10_000_000  # a detailed outline as WKT takes a million
PADDING = " \t\n\xa0\u3000\ufeff\u200b\x1a\0"

_SAMPLE_BYTES = 1 << 17
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


def choose_encoding(start: bytes, given: str | None) -> str:
    """`given`, unless the file is plainly Unicode: one `--encoding` serves both the trips and the zones."""
    detected = detect_encoding(start)
    if given:
        codecs.lookup(given)
    plainly_unicode = detected in ("utf-8-sig", "utf-16", "utf-32") or (detected == "utf-8" and not start.isascii())
    return given if given and not plainly_unicode else detected


class Lines:
    """An open text file. Bytes that should be UTF-8 and are not are read as Windows-1252.

    Attributes:
        count: how many lines have been read.
        guessed_code_page: whether any of them had such bytes.
    """

    def __init__(self, file: io.TextIOWrapper) -> None:
        self._file = file
        self.count, self.guessed_code_page = 0, False

    def read(self, characters: int = 0) -> str:
        """That many characters, and on to the end of a line. Empty at the end of the file."""
        text = self._file.read(characters) + self._file.readline(MAX_LINE_CHARACTERS + 1)
        if text and not text.endswith("\n"):
            text += "\n"
        self.count += text.count("\n")
        if len(text) - text.rfind("\n", 0, -1) - 2 > MAX_LINE_CHARACTERS:
            raise RideMatchError(f"line {self.count:,} is over the limit of {MAX_LINE_CHARACTERS:,} characters")
        if not text.isascii():
            text, repairs = _NOT_UTF8.subn(_as_windows_1252, text)
            self.guessed_code_page |= repairs > 0
        return text


@contextmanager
def open_lines(source: Source, encoding: str | None) -> Iterator[Lines]:
    with reading():
        chosen = choose_encoding(source.start(_SAMPLE_BYTES), encoding)
        chosen = "utf-8" if chosen == "cp1252" and not encoding else chosen
        with io.TextIOWrapper(source.open(), chosen, "surrogateescape" if "utf-8" in chosen else "strict") as file:
            yield Lines(file)


@contextmanager
def long_cells() -> Iterator[None]:
    """Lift the `csv` module's own limit, which an outline soon passes."""
    before = csv.field_size_limit(2**31 - 1)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def tabbed(text: str) -> str:
    """Columns that are lined up with spaces, as columns between tabs. TNTP ends such lines with a semicolon."""
    return "\n".join("\t".join(line.rstrip("; \t").split()) for line in text.split("\n"))


def _as_windows_1252(found: re.Match[str]) -> str:
    return found[0].encode(errors="surrogateescape").decode("cp1252", "replace")
