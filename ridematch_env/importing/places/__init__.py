"""Where trips start and end.

`coordinates` turns numbers into points, and `geometry` shapes. `zone_tables` reads tables of places, and `zone_lookup`
finds a label in one. `trip_ends` gives each end of a trip its district: a zone, or one of `clusters`.
"""
