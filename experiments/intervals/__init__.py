"""How often the intervals over training runs are right."""
