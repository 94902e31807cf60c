"""The main tables of a leaderboard, for a paper."""

import re
import textwrap
from collections.abc import Sequence

from ridematch_env._text import printable
from ridematch_env.benchmark.ranking.blocks import Sheet
from ridematch_env.benchmark.ranking.learner_reports import board_title, standings_sheet
from ridematch_env.benchmark.ranking.learners import Board
from ridematch_env.benchmark.ranking.reports import division_title, main_sheets
from ridematch_env.benchmark.ranking.tables import Division

_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*`'"}  # else they may join a row's end, or form a ligature
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r"\texttt{\char34}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"±": r"$\pm$", "−": "$-$", "∞": r"$\infty$", "µ": r"$\mu$"}
)


def to_latex(divisions: Sequence[Division], boards: Sequence[Board] = ()) -> str:
    """A table for each board and each suite. They need the package booktabs."""
    tables = [_table(board_title(board), standings_sheet(board)) for board in boards if board.standings]
    tables += [_table(division_title(each), sheet) for each in divisions for sheet in main_sheets(each)]
    return "\n".join(
        [r"% Needs the package booktabs. With graphicx too, a table that is too wide shrinks to fit.", *tables]
    )


def _table(title: str, sheet: Sheet) -> str:
    header = [_heading(text, "l" if column < 2 else "r") for column, text in enumerate(sheet.header)]
    rows = [[*map(_text, row[:2]), *map(_number, row[2:])] for row in sheet.rows]
    lines = [
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_text(' '.join([f'{title}. {sheet.title}.', sheet.caption, *sheet.notes]))}}}",
        r"\providecommand{\resizebox}[3]{#3}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{ll{'r' * (len(header) - 2)}}}",
        r"\toprule",
        _row(header),
        r"\midrule",
        *map(_row, rows),
        r"\bottomrule",
        r"\end{tabular}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _heading(text: str, side: str) -> str:
    """A long heading is stacked, so that the table fits a page."""
    lines = r"\\".join(map(_text, textwrap.wrap(text, 13)))
    return rf"\shortstack[{side}]{{{lines}}}" if len(text) > 13 else lines


def _number(cell: str) -> str:
    return _text(re.sub(r"^-(?=\d)", "−", cell))


def _text(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", printable(text).translate(_ESCAPES))
