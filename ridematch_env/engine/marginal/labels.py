"""Play, and label each traveler who waits with what they turned out to be worth."""

from typing import NamedTuple

import numpy as np

from ridematch_env._jit import helper, inlined, lean_kernel
from ridematch_env.engine import queues
from ridematch_env.engine.layout import REJECT, VACANT, State, Tables
from ridematch_env.engine.marginal.network import INPUTS
from ridematch_env.engine.marginal.rollout import describe, score_slots
from ridematch_env.engine.marginal.values import Valuer, hoped_reward, waiting_value
from ridematch_env.engine.observation import MONEY_UNIT, Features
from ridematch_env.engine.outlook import outlook_for
from ridematch_env.engine.sampling import random_bits, uniform
from ridematch_env.engine.transitions import step
from ridematch_env.market import MAX_DEGREE

_SNAPSHOT_CHANCE = 0.5  # at each arrival, of one more sample of someone who is still waiting
_DRAWS = MAX_DEGREE + 2  # at each arrival


class Samples(NamedTuple):
    """Room for the samples of n arrivals. A traveler is known by the step at which they joined."""

    inputs: np.ndarray  # float32 (2n, INPUTS)
    terms: np.ndarray  # float64 (2n, 2), as in `Valuer`
    travelers: np.ndarray  # int64 (2n,)
    labels: np.ndarray  # float64 (n + 1,), by traveler


def new_samples(arrivals: int) -> Samples:
    rows = 2 * arrivals
    return Samples(
        np.empty((rows, INPUTS), np.float32), np.empty((rows, 2)), np.empty(rows, np.int64), np.empty(arrivals + 1)
    )


@lean_kernel
def collect(
    tables: Tables, state: State, features: Features, valuer: Valuer, noise: float, key: np.uint64, samples: Samples
) -> int:
    """Take as many steps of a new episode as `samples` has room for, and return the number of samples.

    A traveler's label is −C until they are taken. Those who still wait at the end get their present value.
    """
    now, count = state.lanes[0], 0
    for arrival in range(len(samples.labels) - 1):
        if now["over"] or now["time"] >= now["end"]:
            break
        best = score_slots(tables, state, features, valuer)[0]
        action = _explore(tables, state, features, valuer, noise, key, arrival)
        if action != REJECT:
            option = np.int64(queues.option_in(tables, now["traveler_type"], action - 1))
            queue = describe(tables, state, features, option, valuer.row)
            if queue < 0:
                _label_partner(tables, state, features, valuer, option, best - valuer.scores[action - 1], samples)
            else:
                samples.labels[arrival + 1] = -tables.options[option]["penalty"] / MONEY_UNIT
                _value(tables, state, features, valuer, option, 1)
                count = _keep(valuer, arrival + 1, samples, count)
        step(tables, state, 0, action)

        pick = uniform(random_bits(key, arrival * _DRAWS + MAX_DEGREE)) / _SNAPSHOT_CHANCE
        if pick < 1 and now["records"] > 0:
            entry = state.travelers[0, 1 + int(pick * now["records"])]
            if entry["deadline"] != VACANT:
                _value(tables, state, features, valuer, np.int64(entry["option"]), 0)
                count = _keep(valuer, entry["step"], samples, count)

    for traveler in range(1, now["records"] + 1):
        entry = state.travelers[0, traveler]
        if entry["deadline"] != VACANT:
            samples.labels[entry["step"]] = _value(tables, state, features, valuer, np.int64(entry["option"]), 0)
    return count


@inlined
def _explore(
    tables: Tables, state: State, features: Features, valuer: Valuer, noise: float, key: np.uint64, arrival: int
) -> int:
    """The best action, once each score is blurred by up to `noise` / 2 of the arrival's stake."""
    now = state.lanes[0]
    outlook = outlook_for(features.outlooks, state.evidence, 0, now["period"], now["traveler_type"])
    best, action, spread = 0.0 if now["allow_reject"] else -np.inf, REJECT, noise * outlook["stake"] / MONEY_UNIT
    for slot in range(tables.types[now["traveler_type"]]["degree"]):
        score = valuer.scores[slot] + spread * (uniform(random_bits(key, arrival * _DRAWS + slot)) - 0.5)
        if score > best:
            best, action = score, slot + 1
    return action


@inlined
def _label_partner(
    tables: Tables, state: State, features: Features, valuer: Valuer, option: int, regret: float, samples: Samples
) -> None:
    """R, less the best score that the arrival has once the partner is removed.

    If exploration chose this partner over a better score, that `regret` is not the partner's fault, and is added.
    """
    match, awaited = tables.options[option]["match"], tables.owners[option]
    reward, sign = hoped_reward(valuer, valuer.row), queues.sign_of(tables.types[awaited]["role"])
    state.queues[0, match] += sign
    state.awaited[0, awaited] -= 1
    without = score_slots(tables, state, features, valuer)[0]
    state.queues[0, match] -= sign
    state.awaited[0, awaited] += 1
    samples.labels[state.travelers[0, queues.first_in(state, 0, match)]["step"]] = reward - without + regret


@helper
def _value(tables: Tables, state: State, features: Features, valuer: Valuer, option: int, joining: int) -> float:
    """D of one who waits on an option already, or with `joining` 1, of one who is about to."""
    others = describe(tables, state, features, option, valuer.row) + joining - 1.0
    return waiting_value(valuer, valuer.row, False, others, float(tables.capacity), state.lanes[0]["allow_reject"])


@inlined
def _keep(valuer: Valuer, traveler: int, samples: Samples, count: int) -> int:
    """Add the inputs of the last value as a sample."""
    for column in range(INPUTS):
        samples.inputs[count, column] = valuer.inputs[column]
    samples.terms[count, 0], samples.terms[count, 1] = valuer.terms[0], valuer.terms[1]
    samples.travelers[count] = traveler
    return count + 1
