"""What every kind of table has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import polars as pl

from ridematch_env.errors import RideMatchError

SAMPLE_ROWS = 5_000
RAGGED = "ragged"  # a column of text files: the row has more fields than the header, so its columns may be shifted


class WrongTable(RideMatchError):
    """A table does not hold what is sought. In an archive or a workbook, another may."""


class Table(ABC):
    """Rows that are read a block at a time.

    Attributes:
        name: the file, for messages; None for a data frame.
        headerless: `header` holds positions, since the file has none.
        separator: of a text file.
        crs: the coordinate system that the file declares.
        guessed_code_page, notes: what the user should know, once the blocks have been read.
    """

    header: list[str]
    name: str | None = None
    headerless = False
    separator: str | None = None
    crs: str | None = None
    guessed_code_page = False
    notes: tuple[str, ...] = ()

    @abstractmethod
    def blocks(self, columns: Mapping[str, int]) -> Iterator[pl.DataFrame]:
        """The columns at these positions, under these names. A text file's have `RAGGED` too."""

    def sample(self, columns: Mapping[str, int]) -> pl.DataFrame:
        """The first sound rows of those columns."""
        return first_sound_rows(self.blocks(columns), columns)


def first_sound_rows(blocks: Iterator[pl.DataFrame], columns: Mapping[str, int]) -> pl.DataFrame:
    for block, _ in map(split_ragged, blocks):
        if len(block):
            return block.head(SAMPLE_ROWS)
    return pl.DataFrame(schema=dict.fromkeys(columns, pl.String))


def split_ragged(block: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A block's sound rows, and those with more fields than the header."""
    if RAGGED not in block:
        return block, block.clear()
    return block.filter(~block[RAGGED]).drop(RAGGED), block.filter(RAGGED)
