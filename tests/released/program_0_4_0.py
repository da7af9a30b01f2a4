"""A program written against release 0.4.0, which uses every name and flag that it added."""

import importlib.util
import shutil
import sys

import checked_learners
import checked_script
import numpy as np
import pytest
import torch
from usage import kobold

import kobold_gym as kg
from kobold_gym import plots
from kobold_gym.baselines import published
from kobold_gym.gradients import GradientError, Rollout, expected_return, gradient_error

near = pytest.approx
GAME = kg.Game("chain:3", gamma=1.0)


def updates():
    verdict = kg.check_updates(
        run=lambda: checked_script.train("one-flag"), deliberate=(), require_all=False
    )
    assert verdict.faults == ("truncation as termination",)
    assert (verdict.settings["gamma"], verdict.settings["n_steps"]) == (0.9, 1)
    assert "bootstrap past termination" in verdict.checked
    assert all([verdict.notes, verdict.limits, verdict.steps_taken])
    (finding,) = verdict.findings
    assert "critic" in finding.where
    assert finding.line.endswith("loss.backward()")


def probes():
    probe = kg.Probe("values", 0.8, 10, 0, actions="continuous")
    assert (probe.actions, probe.make_env().action_space.shape) == ("continuous", (1,))
    if importlib.util.find_spec("gymnax") is None:
        with pytest.raises(ModuleNotFoundError, match=r"kobold-gym\[jax\]"):
            probe.make_gymnax()
    else:
        assert probe.make_gymnax()[0].action_space().shape == (1,)

    options = {"steps": 6000, "actions": "discrete", "require_all": True}
    assert kg.check_learner(checked_learners.without_critic, **options).status == "inconclusive"
    shutil.copy(checked_learners.__file__, "my_learners.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        flags = "--steps 6000 --actions discrete --require-all"
        kobold(f"check my_learners.py:without_critic {flags}", status=3)
    del sys.modules["my_learners"]


def gradients():
    def reinforce(rollout):
        assert isinstance(rollout, Rollout)
        assert rollout.actions.shape == rollout.rewards.shape == (32, 8, 3)
        assert (rollout.observations.shape[-1], rollout.logits.shape[-1]) == (3, 4)
        return -(rollout.rewards.sum(-1, keepdim=True) * rollout.log_probs).sum(-1).mean()

    torch.manual_seed(0)
    actor, shared = torch.nn.Linear(3, 4), {"start": None, "observation": None, "progress": None}
    sizes = {"horizon": 3, "group_size": 8, "episodes": 65_536, "groups": 32}
    error = gradient_error(GAME, actor, loss=reinforce, seed=0, for_ever=False, **sizes, **shared)
    assert isinstance(error, GradientError)
    assert (error.status, error.episodes, error.episodes_to_settle) == ("aligned", 65_536, None)
    assert error.cosine_interval[0] <= error.cosine <= error.cosine_interval[1]
    assert error.scale_interval[0] <= error.scale <= error.scale_interval[1]
    assert error.episodes_needed_interval[0] <= error.episodes_needed
    assert error.objective in str(error)

    policy = kg.from_logits(actor)
    exact = expected_return(game=GAME, actor=actor, horizon=3, threads=1, **shared)
    assert exact.item() == near(kg.evaluate(GAME, policy, horizon=3).mean_value, rel=1e-5)
    view = {"observation": None, "play": None, "noise": 0.0, "hidden": ()}
    advantages = kg.advantages(GAME, policy, horizon=3, threads=1, progress=None, **view)
    probs = policy(kg.state_spins(np.arange(8), 3))
    assert (advantages * probs).sum(axis=-1) == near(np.zeros((3, 8)), abs=1e-6)


def reports():
    board = published("paper")
    assert board.greedy_rows is None
    assert "regret" in board.charts()
    assert plots.plot_leaderboard(board=board, chart="regret", ax=None).has_data()
    result = board.compare("bellman", "greedy", checkpoint=None)
    assert (result.checkpoint, result.left_out) == (None, ())


PARTS = updates, probes, gradients, reports
