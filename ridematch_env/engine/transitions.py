"""The dynamics. Every env, the rollout and the compiled learner go through these kernels."""

import numpy as np

from ridematch_env._jit import inlined, lean_kernel
from ridematch_env.engine import deadlines
from ridematch_env.engine.arrivals import draw_block
from ridematch_env.engine.layout import BLOCK, WAIT_BIN_OFFSET, WAIT_BIN_SHIFT, WAIT_BINS, State, Tables


@inlined
def own_queue(state: State, lane: int, match: int, role: int) -> int:
    """The queue on a match, counted with `role`'s side positive."""
    return state.queues[lane, np.uint64(match)] * (1 - 2 * role)


@inlined
def first_open(tables: Tables, state: State, lane: int) -> int:
    """The action that takes the pending arrival's first open match; 0 if all are closed."""
    traveler_type = state.lanes[lane]["traveler_type"]
    kind = tables.types[traveler_type]
    for slot in range(kind["degree"]):
        if own_queue(state, lane, tables.slots[traveler_type, slot], kind["role"]) < tables.capacity:
            return slot + 1
    return 0


@inlined
def is_legal(tables: Tables, state: State, lane: int, action: int) -> bool:
    if action == 0:
        return state.lanes[lane]["allow_reject"] or first_open(tables, state, lane) == 0
    traveler_type = state.lanes[lane]["traveler_type"]
    match = tables.slots[traveler_type, action - 1]
    return match >= 0 and own_queue(state, lane, match, tables.types[traveler_type]["role"]) < tables.capacity


@inlined
def step(tables: Tables, state: State, lane: int, action: int) -> float:
    """Apply a legal action, move on to the next arrival, and return the step's reward."""
    now = state.lanes[lane]
    if now["time"] >= now["end"]:  # nobody arrived within the horizon
        now["dt"], now["over"] = 0.0, True
        return 0.0
    reward = _assign(tables, state, lane, action) - _advance(tables, state, lane)
    now["over"] = now["time"] >= now["end"]
    return reward


@lean_kernel
def draw_first_arrival(tables: Tables, state: State, lane: int) -> None:
    _advance(tables, state, lane)


@inlined
def _assign(tables: Tables, state: State, lane: int, action: int) -> float:
    now = state.lanes[lane]
    tally = state.tallies[lane, np.uint64(now["period"])]
    tally["arrivals"] += 1
    if action == 0:
        tally["rejected"] += 1
        return 0.0
    traveler_type = np.uint64(now["traveler_type"])
    role = tables.types[traveler_type]["role"]
    match = np.uint64(tables.slots[traveler_type, np.uint64(action - 1)])
    queue = own_queue(state, lane, match, role)
    if queue >= 0:
        _join(tables, state, lane, match, role, queue)
        return 0.0

    partner = state.heads[lane, match]
    partner_tally = state.tallies[lane, np.uint64(state.travelers[lane, np.uint64(partner)]["period"])]
    partner_tally["matched"] += 1
    _record_wait(state, lane, partner, now["time"])
    deadlines.cancel(state, lane, partner)
    _leave(tables, state, lane, partner, 1 - role)
    reward = tables.matches[match]["reward"]
    tally["matched"] += 1
    tally["reward"] += reward
    _credit(tables, state, lane, match, 0, reward / 2)
    _credit(tables, state, lane, match, 1, reward / 2)
    return reward


@inlined
def _advance(tables: Tables, state: State, lane: int) -> float:
    """Move on to the next arrival, and return the penalties of those who renege before it."""
    now, stream = state.lanes[lane], state.streams[lane]
    if stream["cursor"] == BLOCK:
        draw_block(tables, state, lane)
    arrival = np.uint64(stream["cursor"])
    stream["cursor"] += 1
    time = stream["times"][arrival]
    since = now["time"]
    now["time"], now["dt"] = time, min(time, now["end"]) - since
    now["traveler_type"], now["patience"] = stream["types"][arrival], stream["patience"][arrival]

    penalties = 0.0
    while True:
        until = min(time, now["period_end"])
        penalties += _expire(tables, state, lane, since, until)
        if time < now["period_end"]:
            return penalties
        since = until
        now["period"] = (now["period"] + 1) % len(tables.total_rates)
        now["period_end"] += tables.period_minutes


@inlined
def _expire(tables: Tables, state: State, lane: int, since: float, until: float) -> float:
    """Turn the wheel from `since` to `until`, at most one lap, and return the penalties."""
    penalties = 0.0
    tick = deadlines.tick_of(tables, since)
    last_tick = min(deadlines.tick_of(tables, until), tick + state.wheel.shape[1] - 1)
    while tick <= last_tick:
        spoke = deadlines.spoke_of(state, tick)
        before, traveler = -1, state.wheel[lane, spoke]
        while traveler >= 0:
            entry = state.travelers[lane, np.uint64(traveler)]
            after = entry["next_on_spoke"]
            if entry["deadline"] <= until:
                deadlines.unlink(state, lane, spoke, before, after)
                penalties += _renege(tables, state, lane, traveler)
            else:
                before = traveler
            traveler = after
        tick += 1
    return penalties


@inlined
def _renege(tables: Tables, state: State, lane: int, traveler: int) -> float:
    """Remove a traveler whose deadline has come. Past the horizon, that costs nothing."""
    now = state.lanes[lane]
    entry = state.travelers[lane, np.uint64(traveler)]
    match, tally = np.uint64(entry["match"]), state.tallies[lane, np.uint64(entry["period"])]
    role = np.uint64(state.queues[lane, match] < 0)
    penalty = 0.0
    if entry["deadline"] < now["end"]:
        penalty = tables.matches[match]["penalty"][role]
        tally["reneged"] += 1
        state.tallies[lane, np.uint64(now["period"])]["reward"] -= penalty
        _credit(tables, state, lane, match, role, -penalty)
        _record_wait(state, lane, traveler, entry["deadline"])
    else:
        tally["overdue"] += 1
    _leave(tables, state, lane, traveler, np.int64(role))
    return penalty


@inlined
def _join(tables: Tables, state: State, lane: int, match: np.uint64, role: int, ahead: int) -> None:
    now = state.lanes[lane]
    traveler = now["free"]
    if traveler < 0:
        traveler = now["records"]
        now["records"] += 1
    else:
        now["free"] = state.travelers[lane, np.uint64(traveler)]["next"]
    entry = state.travelers[lane, np.uint64(traveler)]
    entry["arrival"], entry["match"], entry["period"] = now["time"], match, now["period"]
    if ahead == 0:
        state.heads[lane, match] = traveler
    else:
        last = state.heads[lane, match]
        for _ in range(ahead - 1):
            last = state.travelers[lane, last]["next"]
        state.travelers[lane, last]["next"] = traveler
    state.queues[lane, match] += 1 - 2 * role
    terms = tables.matches[match]
    state.awaited[lane, np.uint64(terms["type"][np.uint64(1 - role)])] += 1
    deadline = now["time"] + now["patience"] * terms["mean_patience"][np.uint64(role)]
    deadlines.schedule(tables, state, lane, traveler, deadline)


@inlined
def _leave(tables: Tables, state: State, lane: int, traveler: int, role: int) -> None:
    entry = state.travelers[lane, np.uint64(traveler)]
    match = np.uint64(entry["match"])
    before = state.heads[lane, match]
    if before == traveler:
        state.heads[lane, match] = entry["next"]
    else:
        while state.travelers[lane, before]["next"] != traveler:
            before = state.travelers[lane, before]["next"]
        state.travelers[lane, before]["next"] = entry["next"]
    entry["next"] = state.lanes[lane]["free"]
    entry["match"], state.lanes[lane]["free"] = -1, traveler
    state.queues[lane, match] -= 1 - 2 * role
    state.awaited[lane, np.uint64(tables.matches[match]["type"][np.uint64(1 - role)])] -= 1


@inlined
def _record_wait(state: State, lane: int, traveler: int, time: float) -> None:
    entry = state.travelers[lane, np.uint64(traveler)]
    wait = time - entry["arrival"]
    state.tallies[lane, np.uint64(entry["period"])]["wait"] += wait
    wait_bin = int(np.float64(wait).view(np.int64) >> WAIT_BIN_SHIFT) - WAIT_BIN_OFFSET
    state.wait_counts[lane, np.uint64(min(max(wait_bin, 0), WAIT_BINS - 1))] += 1


@inlined
def _credit(tables: Tables, state: State, lane: int, match: np.uint64, role: int, amount: float) -> None:
    if state.earned.shape[1]:
        state.earned[lane, tables.matches[match]["type"][role]] += amount
