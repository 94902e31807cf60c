"""A kind of observation that the package does not have: local rows, and one more column for the slot's number."""

from ridematch_env._jit import lean_kernel
from ridematch_env.envs import SLOT_FEATURES
from ridematch_env.layouts import LAYOUTS, ExtraColumns, Layout

WIDTH = len(SLOT_FEATURES) + 1


@lean_kernel
def number_slots(tables, slots, state, observation):
    for slot in range(slots):
        observation[(slot + 1) * WIDTH - 1] = slot + 1


@lean_kernel
def number_lanes(tables, slots, state, observations, first, end, scratch):
    for lane in range(first, end):
        for slot in range(slots):
            observations[lane, (slot + 1) * WIDTH - 1] = slot + 1


TOY = Layout(
    "toy",
    (*SLOT_FEATURES, "slot_number"),
    ExtraColumns(lambda market: market.max_degree, number_slots, number_lanes, new_scratch=lambda slots: 0),
)


def add_toy_observation(monkeypatch):
    monkeypatch.setitem(LAYOUTS, TOY.name, TOY)
