"""What the suites ship with, and a figure of their tasks."""
