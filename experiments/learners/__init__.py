"""The published learners: trials of their settings, and the upkeep of their records."""
