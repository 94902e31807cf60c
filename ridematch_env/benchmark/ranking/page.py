"""The leaderboard as one HTML page, with no script and nothing to fetch."""

from collections.abc import Sequence
from html import escape

from ridematch_env._text import printable
from ridematch_env.benchmark.ranking.plots import overall_plot, task_plot
from ridematch_env.benchmark.ranking.reports import (
    Sheet,
    division_notes,
    division_title,
    group_sheet,
    legends,
    overall_sheet,
    task_sheet,
)
from ridematch_env.benchmark.ranking.tables import Division

_HEAD = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>RideMatch leaderboard</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #202124; max-width: 74rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 3rem; border-bottom: 2px solid #202124; }
h3 { margin: 2rem 0 0; }
p { color: #5f6368; margin: .3rem 0; overflow-wrap: anywhere; }
p.note { color: #a4400b; }
.scroll { overflow-x: auto; margin: .6rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px; }
th, td { padding: .25rem .6rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e8eaed; }
th { border-bottom-color: #5f6368; }
tr > :nth-child(-n+2) { text-align: left; }
td:nth-child(2) { font-weight: 600; }
svg { max-width: 100%; height: auto; }
</style>
</head>
<body>
<h1>RideMatch leaderboard</h1>"""


def to_html(divisions: Sequence[Division]) -> str:
    parts = [_HEAD, *(_element("p", legend) for legend in legends(divisions))]
    for division in divisions:
        parts.append(_element("h2", division_title(division)))
        parts += [_element("p", note, ' class="note"') for note in division_notes(division)]
        if division.standings:
            parts += [_section(overall_sheet(division)), overall_plot(division)]
        parts += [_section(group_sheet(group)) for group in division.groups]
        for table in division.tables:
            parts += [_section(task_sheet(table)), task_plot(table) if table.entries else ""]
    return "\n".join([*parts, "</body>\n</html>\n"])


def _section(sheet: Sheet) -> str:
    header = "".join(_element("th", cell) for cell in sheet.header)
    rows = "\n".join(f"<tr>{''.join(_element('td', cell) for cell in row)}</tr>" for row in sheet.rows)
    table = f'<div class="scroll"><table>\n<thead><tr>{header}</tr></thead>\n<tbody>\n{rows}\n</tbody></table></div>'
    notes = (_element("p", note, ' class="note"') for note in sheet.notes)
    return "\n".join([_element("h3", sheet.title), _element("p", sheet.caption), table, *notes])


def _element(tag: str, text: str, attributes: str = "") -> str:
    return f"<{tag}{attributes}>{escape(printable(text))}</{tag}>"
