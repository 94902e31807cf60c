"""How bytes become rows.

`any_format` opens what the user gives: `archives` unpacks it, and `text_lines` decodes it. It yields a `base.Table`
from `csv_table` (with `csv_dialect`), `frame_table`, `matrix_tables` or `map_tables`. `cell_values` reads the cells.
"""
