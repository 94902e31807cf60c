"""What the envs share: their `options`, their `base` on the engine, and the `batch` of lanes in a vector env."""
