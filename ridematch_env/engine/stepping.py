"""One env step, in one compiled call: for a single lane, and for all lanes at once."""

import numpy as np

from ridematch_env._jit import fill_rows, inlined, lean_kernel, unsigned
from ridematch_env.engine.layout import State, Tables
from ridematch_env.engine.lookahead import fetch_lanes
from ridematch_env.engine.observation import Features, observe
from ridematch_env.engine.transitions import first_open, is_legal, step

LOOK = -1  # in place of an action: observe without stepping
_CHUNK = 16  # lanes that step, and are then observed. Two short loops keep more in registers than one long one


@inlined
def _act(tables: Tables, state: State, lane: int, action: int) -> tuple[float, bool]:
    """Step, with the first legal action in place of a masked one. Gives the reward, and if it was masked."""
    if action == LOOK:
        return 0.0, False
    masked = not is_legal(tables, state, lane, action)
    if masked:
        action = 0 if state.lanes[lane]["allow_reject"] else first_open(tables, state, lane)
    return step(tables, state, lane, action), masked


@lean_kernel
def step_lane(
    tables: Tables,
    features: Features,
    state: State,
    action: int,
    observation: np.ndarray,
    mask: np.ndarray,
    matches: np.ndarray,
    queues: np.ndarray,
) -> tuple[float, bool, bool, float, float, int, int, int, int]:
    """Step lane 0. Returns reward, masked, over, dt, time, traveler type, role, period and the partner's
    steps ago."""
    reward, masked = _act(tables, state, 0, action)
    observe(tables, features, state, 0, observation[None], mask[None], matches[None], queues[None])
    now = state.lanes[0]
    time, role = min(now["time"], now["end"]), tables.types[now["traveler_type"]]["role"]
    return (
        reward,
        masked,
        now["over"],
        now["dt"],
        time,
        now["traveler_type"],
        role,
        now["period"],
        now["partner_steps_ago"],
    )


@lean_kernel
def step_lanes(
    tables: Tables,
    features: Features,
    state: State,
    actions: np.ndarray,
    observations: np.ndarray,
    masks: np.ndarray,
    matches: np.ndarray,
    queues: np.ndarray,
    reals: np.ndarray,
    integers: np.ndarray,
    flags: np.ndarray,
    first: int,
    end: int,
) -> tuple[int, int]:
    """Step the lanes from `first` to before `end`.

    The rows of `reals` get reward, dt and time; of `integers`, traveler type, role, period and the partner's steps
    ago; of `flags`, masked and over. Returns how many lanes are over, and the highest traveler record in use.
    """
    last, finished, records = end - 1, 0, 0
    fill_rows(masks, first, end, 0)
    fill_rows(queues, first, end, 0)
    fill_rows(matches, first, end, 0xFF)
    for start in range(max(first, 0), end, _CHUNK):
        stop = min(start + _CHUNK, end)
        for position in range(start, stop):
            lane = unsigned(position)
            fetch_lanes(tables, features, state, actions, position, last)
            reals[0, lane], flags[0, lane] = _act(tables, state, lane, actions[lane])
        fill_rows(observations, start, stop, 0)
        for position in range(start, stop):
            lane = unsigned(position)
            observe(tables, features, state, lane, observations, masks, matches, queues)
            now = state.lanes[lane]
            reals[1, lane], reals[2, lane], flags[1, lane] = now["dt"], min(now["time"], now["end"]), now["over"]
            integers[0, lane], integers[1, lane] = now["traveler_type"], tables.types[now["traveler_type"]]["role"]
            integers[2, lane], integers[3, lane] = now["period"], now["partner_steps_ago"]
            finished, records = finished + now["over"], max(records, int(now["records"]))
    return finished, records


@lean_kernel
def first_outside(actions: np.ndarray, slots: int) -> int:
    """The first lane whose action is outside the space, or −1."""
    for lane in range(len(actions)):
        if not 0 <= actions[lane] <= slots:
            return lane
    return -1


@lean_kernel
def first_masked_lane(tables: Tables, state: State, actions: np.ndarray) -> int:
    """The first lane whose action is masked, or −1."""
    for lane in range(len(actions)):
        if actions[lane] != LOOK and not is_legal(tables, state, lane, actions[lane]):
            return lane
    return -1
