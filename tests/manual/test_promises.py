"""Small promises of the manual that no test of a larger feature would miss."""

import io
import json

import numpy as np
import pytest

from ridematch_env import RideMatchError, aec_env, evaluate
from ridematch_env._files import unpack_arrays
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.policies import load_agent, save_agent
from ridematch_env.policies.factory import TRAINED


def test_a_dispatcher_sees_nothing_out_of_turn():
    env = aec_env("small")
    env.reset(seed=0)
    for agent in env.agents:
        assert [part.any() for part in env.observe(agent).values()] == [agent == env.agent_selection] * 2


def test_the_sb3_env_is_strict_when_asked():
    env = RideMatchVecEnv("small", 2, strict=True)
    env.reset()
    with pytest.raises(RideMatchError, match="masked"):
        env.step(np.array([1, 0]))


def test_differences_are_paired_and_seeds_distinct():
    with pytest.raises(RideMatchError, match="same seeds"):
        evaluate("bi", "small", seeds=[0, 1], horizon=5).minus(evaluate("bi", "small", seeds=[1, 0], horizon=5))
    with pytest.raises(RideMatchError, match="none twice"):
        evaluate("bi", "small", seeds=[0, 0], horizon=5)


@pytest.mark.parametrize(("name", "value"), [("capacity", 1), ("demand_scale", 3), ("start_time", 1080)])
def test_the_evaluate_commands_flags_reach_the_env(cli, name, value):
    flags = ("--policy", "jlq", "--seeds", 2, "--horizon", 20, "--no-bound", "--json", f"--{name.replace('_', '-')}")
    [printed] = json.loads(cli("evaluate", "melbourne", *flags, value)[1])["results"]
    changed, plain = (evaluate("jlq", "melbourne", seeds=2, horizon=20, **options) for options in ({name: value}, {}))
    assert printed["reward_rate"] == changed.reward_rate != plain.reward_rate


@pytest.mark.parametrize(("array", "message"), [([np.nan], "finite"), (np.array([{}]), "allow_pickle=False")])
def test_stored_arrays_are_finite_and_never_unpickled(array, message):
    np.savez(stored := io.BytesIO(), weights=array)
    with pytest.raises(RideMatchError, match=message):
        unpack_arrays(stored.getvalue())


def test_an_agent_reads_weights_only_from_its_own_folder(tmp_path):
    save_agent(load_agent(TRAINED / "small-td"), tmp_path)
    document = json.loads((tmp_path / "agent.json").read_text())
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/agent.json").write_text(json.dumps(document | {"weights": f"../{document['weights']}"}))
    with pytest.raises(RideMatchError, match="not beside it"):
        load_agent(tmp_path / "inner")
