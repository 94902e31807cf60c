"""Scripts behind the published figures. Run them from the repository's root, with `python -m`."""
