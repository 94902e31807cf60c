"""Least squares on the labels, by backpropagation and Adam."""

import math

import numpy as np

from ridematch_env._jit import inlined, kernel
from ridematch_env.engine.choosing.marginal_network import ACTIVATIONS, INPUTS, OUTPUT, SECOND, WIDTH, combine, forward
from ridematch_env.engine.choosing.marginal_values import CHANCE_INPUT
from ridematch_env.engine.intrinsics import prefetch

BATCH = 256
_DECAYS = (0.9, 0.999)
_TINY = 1e-12  # keeps the moments of dead units from becoming subnormal, which is slow


@kernel
def fit(
    weights: np.ndarray,
    moments: np.ndarray,
    inputs: np.ndarray,
    targets: np.ndarray,
    batches: np.ndarray,
    learning_rate: float,
    updates: int,
) -> float:
    """One update for each row of `batches`, (n, BATCH) sample numbers, after `updates` earlier ones.

    The prediction is chance × network. A label's variance is about proportional to that chance, so errors are
    weighted by its inverse, and a little more, for the sake of thin markets. Returns the mean squared error.
    """
    batch, errors = np.empty((BATCH, INPUTS), np.float32), np.empty(BATCH, np.float32)
    activations = np.zeros((BATCH, *ACTIVATIONS), np.float32)
    hidden, by_first, by_second = np.empty((3, BATCH, WIDTH), np.float32)
    gradient, squares = np.zeros_like(weights), 0.0
    for update, samples in enumerate(batches):
        backwards = weights[SECOND : SECOND + WIDTH].T.copy()
        for row, sample in enumerate(samples):
            for column in range(0, INPUTS, 16):
                prefetch(inputs, (samples[(row + 4) % BATCH], column))
            for column in range(INPUTS):
                batch[row, column] = inputs[sample, column]
            chance = batch[row, CHANCE_INPUT]
            miss = chance * forward(weights, batch[row], activations[row]) - targets[sample]
            squares += miss * miss
            errors[row] = miss / math.sqrt(math.sqrt(chance + 0.01))
            for unit in range(WIDTH):
                hidden[row, unit] = activations[row, 1, unit]
                by_second[row, unit] = errors[row] * weights[OUTPUT, unit] * (hidden[row, unit] > 0)
            combine(by_first[row], by_second[row], backwards)
            for unit in range(WIDTH):
                by_first[row, unit] *= activations[row, 0, unit] > 0
        for column in range(INPUTS):
            combine(gradient[column], batch[:, column], by_first)
        for unit in range(WIDTH + 1):
            combine(gradient[SECOND + unit], activations[:, 0, unit], by_second)
        combine(gradient[OUTPUT], errors, hidden)
        gradient[OUTPUT + 1, 0] = errors.sum()
        _adam(weights, moments, gradient, learning_rate, updates + update + 1)
    return squares / max(batches.size, 1)


@inlined
def _adam(weights: np.ndarray, moments: np.ndarray, gradient: np.ndarray, learning_rate: float, update: int) -> None:
    size = np.float32(learning_rate * math.sqrt(1 - _DECAYS[1] ** update) / (1 - _DECAYS[0] ** update))
    first, second, tiny = np.float32(1 - _DECAYS[0]), np.float32(1 - _DECAYS[1]), np.float32(_TINY)
    for row in range(len(weights)):
        for unit in range(WIDTH):
            slope = gradient[row, unit]
            moments[0, row, unit] += first * (slope + tiny - moments[0, row, unit])
            moments[1, row, unit] += second * (slope * slope + tiny - moments[1, row, unit])
            weights[row, unit] -= size * moments[0, row, unit] / (np.sqrt(moments[1, row, unit]) + np.float32(1e-5))
