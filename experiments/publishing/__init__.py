"""Tables and pictures for the docs."""
