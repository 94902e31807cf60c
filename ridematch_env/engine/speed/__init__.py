"""How many lanes run fast: `batches` steps them, on threads, and `wide_batches` adds their wide columns."""
