"""What a user should know about an import that went through: of its `city`, `days`, `dropped_rows` and `companions`."""

from ridematch_env._released import old_names

__getattr__ = old_names(__name__)
