"""Training and measuring the shipped agents."""
