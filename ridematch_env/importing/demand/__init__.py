"""What demand follows.

`coded_rows` keeps each row as a few numbers, and `counting` adds those up by hour and district. `smoothing` makes
the counts expected ones, and `held_out` makes the last days a replay.
"""
