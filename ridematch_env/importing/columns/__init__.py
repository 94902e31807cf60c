"""What each column means.

`by_header` knows the usual names, and `by_content` tells others by their values. `trip_fields` picks a trip table's
columns with both, and prefers those that `placing` finds to locate the most trips. `second_look` checks the choice
against the rows. `zone_tables` does as much for tables of places, and reads them.
"""
