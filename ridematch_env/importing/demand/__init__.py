"""What demand follows.

`coded_rows` keeps each row as a few numbers. `doubles` finds `overlaps` of files and `companions`, among the trips
that share `routes`. `counting` adds the rest up by hour and district. `smoothing` makes those counts expected ones,
and `held_out` makes the last days a replay.
"""
