"""What a user should know about an import that went through: of its `city`, `days`, `dropped_rows` and `companions`."""
