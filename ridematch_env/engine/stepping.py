"""One env step, in one compiled call: for a single lane, and for all lanes at once."""

from itertools import pairwise

import numpy as np

from ridematch_env._jit import claim, fill_rows, inlined, lean_kernel, unsigned
from ridematch_env.engine.layout import State, Tables
from ridematch_env.engine.lookahead import VISIT, VISITS_PER_LANE, fetch_lanes, fetch_view
from ridematch_env.engine.observation import Features, observe
from ridematch_env.engine.transitions import first_open, is_legal, step

LOOK = -1  # in place of an action: observe without stepping
_CHUNK = 64  # lanes that are fetched, then stepped, then observed, while their data stays in the cache


@inlined
def _act(tables: Tables, state: State, lane: int, action: int) -> tuple[float, bool]:
    """Step, with the first legal action in place of a masked one. Gives the reward, and if it was masked."""
    if action == LOOK:
        return 0.0, False
    masked = not is_legal(tables, state, lane, action)
    if masked:
        action = 0 if state.lanes[lane]["allow_reject"] else first_open(tables, state, lane)
    return step(tables, state, lane, action), masked


@inlined
def _blank(
    start: int, stop: int, observations: np.ndarray, masks: np.ndarray, matches: np.ndarray, queues: np.ndarray
) -> None:
    """Make these rows all padding: zeros, and −1 in `matches`."""
    fill_rows(observations, start, stop, 0)
    fill_rows(masks, start, stop, 0)
    fill_rows(matches, start, stop, 0xFF)
    fill_rows(queues, start, stop, 0)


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
    _blank(0, 1, observation[None, :], mask[None, :], matches[None, :], queues[None, :])
    observe(tables, features, state, 0, observation[None, :], mask[None, :], matches[None, :], queues[None, :])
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
    shares: np.ndarray,
    own: int,
    visits: np.ndarray,
) -> tuple[int, int]:
    """Step the lanes of `shares`, from `share_out`, along with any other threads. This one begins with share `own`.

    The rows of `reals` get reward, dt and time; of `integers`, traveler type, role, period and the partner's steps
    ago; of `flags`, masked and over. `visits` is from `new_visits`, one for each thread. Returns how many of this
    thread's lanes are over, and their highest traveler record in use.
    """
    finished, records = 0, 0
    start, stop = _take_chunk(shares, own)
    while start < stop:
        fetch_lanes(tables, features, state, actions, start, stop, visits)
        for lane in range(unsigned(start), unsigned(stop)):
            reals[0, lane], flags[0, lane] = _act(tables, state, lane, actions[lane])
            fetch_view(tables, features, state, lane)
        _blank(start, stop, observations, masks, matches, queues)
        for lane in range(unsigned(start), unsigned(stop)):
            observe(tables, features, state, lane, observations, masks, matches, queues)
            now = state.lanes[lane]
            reals[1, lane], reals[2, lane], flags[1, lane] = now["dt"], min(now["time"], now["end"]), now["over"]
            integers[0, lane], integers[1, lane] = now["traveler_type"], tables.types[now["traveler_type"]]["role"]
            integers[2, lane], integers[3, lane] = now["period"], now["partner_steps_ago"]
            finished, records = finished + now["over"], max(records, int(now["records"]))
        start, stop = _take_chunk(shares, own)
    return finished, records


@inlined
def _take_chunk(shares: np.ndarray, own: int) -> tuple[int, int]:
    """The next lanes of this thread's own share, which its core has cached; after those, of another's."""
    for offset in range(len(shares)):
        share = shares[(own + offset) % len(shares)]
        start = claim(share, _CHUNK)
        if start < share[1]:
            return start, min(start + _CHUNK, share[1])
    return 0, 0


def share_out(first: int, end: int, threads: int) -> np.ndarray:
    """int64 (threads, 2): the first lane and the end of each thread's share. `step_lanes` uses them up."""
    edges = [first + (end - first) * part // threads for part in range(threads + 1)]
    return np.array(list(pairwise(edges)), np.int64)


def new_visits() -> np.ndarray:
    """Scratch space for `step_lanes`."""
    return np.empty(_CHUNK * VISITS_PER_LANE, VISIT)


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
