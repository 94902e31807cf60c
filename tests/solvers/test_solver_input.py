"""What the solvers do with unusual input, and without the compiler."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from ridematch_env import RideMatchError, make_policy, solvers
from support import ROOT, random_market

ARM = {"own_rate": [5.0, 0, 1], "partner_rate": [5.0, 1, 0], "own_renege_rate": [1.0, 0, 0], "partner_renege_rate": 1}
ARM |= {"own_penalty": 0, "partner_penalty": 2, "reward": 10}
ARM_SOLVERS = (
    lambda arm: solvers.whittle_indices(**arm, capacity=2),
    lambda arm: solvers.whittle_indices(**arm, capacity=2, method="paper"),
    lambda arm: solvers.whittle_indices(**arm, capacity=2, method="discounted"),
    lambda arm: solvers.arm_matrices(**arm, capacity=2).R1,
    lambda arm: solvers.solve_two_price(**arm, own_price=1, partner_price=2, capacity=2).gain,
    lambda arm: solvers.critical_curves(**arm, partner_price=2, capacity=2),
)


def every_solver(prepare=np.asarray):
    """One list of all the solvers' answers, with each input array passed through `prepare`."""
    market = random_market(1, matches=2)
    market = replace(market, rates=prepare(market.rates * [1, 1, 1, 1, 1, 0]), rewards=prepare(market.rewards))
    answers = [solve({name: prepare(value) for name, value in ARM.items()}) for solve in ARM_SOLVERS]
    answers += [solvers.index_table(market), solvers.solve_relaxation(market).bound]
    answers += [solvers.solve_exact(market).reward_rate]
    answers += [solvers.exact_reward_rate(make_policy(name, market), market) for name in ("bi", "random")]
    return np.concatenate([np.ravel(answer) for answer in answers]).tolist()


def test_read_only_strided_and_byte_swapped_arrays_give_the_same_answers():
    def awkward(values):
        array = np.stack([values, values], axis=-1).astype(">f8")[..., 0]
        array.flags.writeable = False
        return array

    assert every_solver(awkward) == every_solver()


def test_the_solvers_run_without_the_compiler(tmp_path):
    code = "import json, test_solver_input as tests; print(json.dumps(tests.every_solver()))"
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests/helpers"), str(ROOT / "tests/solvers")])
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1", "RIDEMATCH_CACHE_DIR": str(tmp_path), "PYTHONPATH": paths}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    run = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == pytest.approx(every_solver(), abs=1e-6)


@pytest.mark.parametrize("solve", ARM_SOLVERS)
@pytest.mark.parametrize("reward", [1e308, pytest.param(10**400, id="long"), np.array([1j]), np.nan, "ten"])
def test_a_reward_that_cannot_be_computed_with(solve, reward):
    with pytest.raises(RideMatchError, match=r"^reward "):
        solve(ARM | {"reward": reward})


@pytest.mark.parametrize("scores", [np.zeros((1, 2, 1, 1)), np.zeros((0, 2, 4, 6)), np.full((1, 2, 4, 6), np.inf), 1])
def test_a_table_that_vouches_for_itself_is_still_checked(scores):
    policy = SimpleNamespace(scores=scores, rejects=False, check_fits=lambda market: None)
    with pytest.raises(RideMatchError, match=r"finite numbers, in a table of shape \(2, 4, 6\)"):
        solvers.exact_reward_rate(policy, "small")


def test_a_method_that_is_not_a_name():
    with pytest.raises(RideMatchError, match="unknown method"):
        solvers.index_table("small", method=[])


def test_a_discount_that_average_reward_ignores_is_warned_of():
    with pytest.warns(UserWarning, match='discount=0.9 is ignored.*method="discounted"') as caught:
        solvers.whittle_indices(**ARM, capacity=2, discount=0.9)
        solvers.index_table("small", discount=0.9)
    assert [warning.filename for warning in caught] == [__file__] * 2


@pytest.mark.filterwarnings("error")
def test_a_discount_of_one_is_average_reward():
    assert (solvers.index_table("small", discount=1) == solvers.index_table("small")).all()
    with pytest.raises(RideMatchError, match=r'discount must be below 1.*use method="exact"'):
        solvers.whittle_indices(**ARM, capacity=2, method="discounted", discount=1)
