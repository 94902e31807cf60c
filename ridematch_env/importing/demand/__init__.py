"""What demand follows.

`coded_rows` keeps each row as a few numbers. `doubles` finds `overlaps` of files and `companions`, among the trips
that share `routes`. `counting` adds the rest up by hour and district, and smooths those counts.
`held_out` makes the last days a replay.
"""
