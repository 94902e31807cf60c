"""When trips start.

`time_column` reads local times, with `written_dates`. `days_covered` finds the file's days and their kinds.
"""
