"""A leaderboard as a list of blocks of plain text, and those as Markdown. `page` makes HTML of them."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ridematch_env._text import markdown_text
from ridematch_env.benchmark.ranking.pictures import Picture
from ridematch_env.evaluation.intervals import Estimate

TITLE = "RideMatch leaderboard"


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    text: str
    warns: bool = False


class Sheet(NamedTuple):
    """A table as plain text. Its first two columns are labels, and the rest are set right."""

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: list[str]


class Plot(NamedTuple):
    """Only the page shows plots, so only it calls `draw`."""

    draw: Callable[[], Picture]


Block = Heading | Paragraph | Sheet | Plot


def rank_text(rank: int | None, tied: bool) -> str:
    if rank is None:
        return ""
    return f"{rank}=" if tied else str(rank)


def percent_text(share: Estimate | None, sign: str = "") -> str:
    if share is None:
        return ""
    mean = f"{share.mean:{sign}.1%}"
    if share.half_width is None:
        return f"{mean} ± ∞"
    return f"{mean} ± {100 * share.half_width:.1f}" if share.half_width else mean


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int = 2) -> str:
    rule = [":--" if position < text_columns else "--:" for position in range(len(header))]
    lines = [map(markdown_text, header), rule, *(map(markdown_text, row) for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def markdown_of(blocks: Iterable[Block]) -> str:
    parts = [f"# {TITLE}"]
    for block in blocks:
        if isinstance(block, Sheet):
            parts += [f"### {markdown_text(block.title)}", markdown_text(block.caption)]
            parts += [markdown_table(block.header, block.rows), *(f"Note: {markdown_text(n)}" for n in block.notes)]
        elif not isinstance(block, Plot):
            text = markdown_text(block.text)
            parts.append(f"## {text}" if isinstance(block, Heading) else text)
    return "\n\n".join(parts) + "\n"
