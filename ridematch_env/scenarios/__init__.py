"""Markets by name, from files, or from districts."""

from ridematch_env.districts import Districts
from ridematch_env.scenarios.files import load_scenario, save_scenario
from ridematch_env.scenarios.lookup import Scenario, make_market
from ridematch_env.scenarios.replay import Replay, load_replay, save_replay
from ridematch_env.scenarios.rule import DistrictRule, gravity_shares, market_from_districts

__all__ = [
    "DistrictRule",
    "Districts",
    "Replay",
    "Scenario",
    "gravity_shares",
    "load_replay",
    "load_scenario",
    "make_market",
    "market_from_districts",
    "save_replay",
    "save_scenario",
]
