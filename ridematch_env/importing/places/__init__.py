"""Where trips start and end.

`coordinates` turns numbers into points, and `geometry` shapes. `zone_lookup` finds a label in a table of places.
`trip_ends` gives each end of a trip its district: a zone, or one of `clusters`.
"""
