"""Where the engine's old modules are now."""

HOMES: dict[str, str] = {}
