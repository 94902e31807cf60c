"""What each column means. `by_header` knows the usual names, and `trip_fields` picks the columns to read."""
