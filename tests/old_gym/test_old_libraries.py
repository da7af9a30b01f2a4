"""Scripts for Gym 0.25 and Gymnasium 0.29, in an interpreter that has nothing of ours."""

import subprocess

import pytest

from kobold_gym.checks.updates.script import check_script

TRUNCATION = "truncation as termination"
DQN = """
import random, sys
import gym, numpy as np, torch

class Doubled(gym.Wrapper):
    def step(self, action):
        obs, reward, done, info = self.env.step(action)
        return obs, 2 * reward, done, info

env = gym.make(sys.argv[1])
env = gym.wrappers.RecordEpisodeStatistics(env if "Lake" in sys.argv[1] else Doubled(env))
env.seed(0)
encode = (lambda obs: np.eye(16)[obs]) if "Lake" in sys.argv[1] else np.asarray
q = torch.nn.Linear(len(encode(env.reset())), env.action_space.n)
optimiser, buffer = torch.optim.Adam(q.parameters()), []
while True:
    obs, done = encode(env.reset(return_info=True)[0]), False
    while not done:
        action = env.action_space.sample()
        next_obs, reward, done, info = env.step(action)
        buffer.append((obs, action, reward, encode(next_obs), eval(sys.argv[2])))
        obs = encode(next_obs)
    assert info["episode"]["l"] <= env.spec.max_episode_steps
    if len(buffer) > 64:
        columns = zip(*random.sample(buffer, 64))
        s, a, r, s2, stops = (torch.tensor(np.array(column)).float() for column in columns)
        errors = r + 0.9 * (1 - stops) * q(s2).max(1)[0].detach() - q(s)[range(64), a.long()]
        optimiser.zero_grad()
        errors.square().mean().backward()
        optimiser.step()
"""
A2C = """
import importlib, sys
import numpy as np, torch

gym = importlib.import_module(sys.argv[1])
envs = gym.vector.AsyncVectorEnv([lambda: gym.make("CartPole-v1")] * 8)
actor, critic = torch.nn.Linear(4, 2), torch.nn.Linear(4, 1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
obs = envs.reset() if sys.argv[1] == "gym" else envs.reset()[0]
while True:
    policy = torch.distributions.Categorical(logits=actor(torch.tensor(obs)))
    value, action = critic(torch.tensor(obs))[:, 0], policy.sample()
    obs, reward, terminated, *_, info = envs.step(action.numpy())
    terminated = terminated & ~info.get("TimeLimit.truncated", np.False_)
    last = obs.copy()
    if sys.argv[2] == "right":
        for k in np.flatnonzero(info.get("_final_observation", ())):
            last[k] = info["final_observation"][k]
    future = torch.tensor(~terminated) * critic(torch.tensor(last))[:, 0].detach()
    error = torch.tensor(reward) + 0.9 * future - value
    optimiser.zero_grad()
    (error**2 - policy.log_prob(action) * error.detach()).mean().backward()
    optimiser.step()
"""


@pytest.fixture
def check(old_python, tmp_path, monkeypatch):
    def run(source, *arguments):
        monkeypatch.chdir(tmp_path)
        (script := tmp_path / "train.py").write_text(source)
        verdict = check_script(script, arguments, python=old_python)
        assert not verdict.doubts
        assert verdict.settings["gamma"] == 0.9
        return verdict.faults

    return run


def test_the_interpreter_has_old_libraries_and_nothing_of_ours(old_python, tmp_path):
    code = (
        "import gym, gymnasium, importlib.util, numpy; "
        "print(numpy.__version__[0], gym.__version__[:4], gymnasium.__version__[:4], "
        "importlib.util.find_spec('kobold_gym'))"
    )
    printed = subprocess.check_output([old_python, "-c", code], cwd=tmp_path, text=True)
    assert printed.split() == ["1", "0.25", "0.29", "None"]


@pytest.mark.parametrize(
    ("env_id", "stops", "faults"),
    [
        ("CartPole-v1", "done and not info.get('TimeLimit.truncated')", ()),
        ("CartPole-v1", "done", (TRUNCATION,)),
        ("FrozenLake-v0", "done", (TRUNCATION,)),
    ],
)
def test_gyms_four_values_are_read(check, env_id, stops, faults):
    assert check(DQN, env_id, stops) == faults


@pytest.mark.parametrize(
    ("library", "variant", "faults"),
    [
        ("gym", "right", ()),
        ("gymnasium", "right", ()),
        ("gymnasium", "wrong", ("bootstrap from the next episode",)),
    ],
)
def test_vector_environments_that_reset_in_the_same_step_are_read(check, library, variant, faults):
    assert check(A2C, library, variant) == faults
