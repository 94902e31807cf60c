"""A step of many lanes in one compiled call, in chunks that threads share out."""

from itertools import pairwise

import numpy as np

from ridematch_env._jit import inlined, lean_kernel, signed, unsigned
from ridematch_env.engine.env_step import act, blank
from ridematch_env.engine.intrinsics import claim
from ridematch_env.engine.observing.features import Features
from ridematch_env.engine.observing.local import observe
from ridematch_env.engine.prefetching import VISIT, VISITS_PER_LANE, fetch_lanes, fetch_view
from ridematch_env.engine.state import State, Tables

_CHUNK = 64  # lanes that are fetched, then stepped, then observed, while their data stays in the cache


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
    ago; of `flags`, masked, over and refused. Each thread needs its own `state.counts`, and `visits` from `new_visits`.
    Returns how many of this thread's lanes are over, and their highest traveler record in use.
    """
    finished, records = 0, 0
    start, stop = _take_chunk(shares, own)
    while start < stop:
        fetch_lanes(tables, features, state, actions, start, stop, visits)
        for lane in range(unsigned(start), unsigned(stop)):
            reals[0, lane], flags[0, lane] = act(tables, state, lane, actions[lane])
            fetch_view(tables, features, state, lane)
        blank(start, stop, observations, masks, matches, queues)
        for lane in range(unsigned(start), unsigned(stop)):
            observe(tables, features, state, lane, observations, masks, matches, queues)
            now = state.lanes[lane]
            reals[1, lane], reals[2, lane] = now["dt"], min(now["time"], now["end"])
            flags[1, lane], flags[2, lane] = now["over"], now["refused"]
            integers[0, lane], integers[1, lane] = now["traveler_type"], tables.types[now["traveler_type"]]["role"]
            integers[2, lane], integers[3, lane] = now["period"], now["partner_steps_ago"]
            finished, records = finished + now["over"], max(records, signed(now["records"]))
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
