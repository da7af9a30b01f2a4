"""What is done to the learner's real environment, and the form in which the stand-in answers."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg

torch = pytest.importorskip("torch")
from learners import a2c, actor_critic, network  # noqa: E402
from torch.distributions import Categorical  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")


class Robot(gym.Env):
    """Notes every call. Its `step` has a key in `info` that its `reset` lacks."""

    observation_space, action_space = gym.spaces.Box(-9, 9, (4,)), gym.spaces.Discrete(5)

    def __init__(self, calls):
        self.calls = calls

    def reset(self, *, seed=None, options=None):
        self.calls.append(("reset", seed))
        return np.array([1, 2, 3, 4], np.float32), {}

    def step(self, action):
        self.calls.append(("step", action))
        return np.ones(4, np.float32), 1, False, False, {"torque": 0.5}

    def close(self):
        self.calls.append(("close",))


def sure_of_action_3(n_inputs, n_outputs):
    layers = network(n_inputs, n_outputs)
    with torch.no_grad():
        layers[-1].bias[3:4] = 100
    return layers


def test_it_gets_one_step_with_the_action_that_the_real_network_chose_and_is_closed():
    calls = []
    verdict = kg.check_updates(lambda: actor_critic(Robot(calls), build=sure_of_action_3))
    assert verdict.checked
    assert calls == [("reset", None), ("step", 3), ("close",)]


def test_it_is_not_closed_twice_nor_if_it_is_older_than_the_check():
    calls, older_calls = [], []
    older = Robot(older_calls)

    def run():
        with gym.wrappers.RecordEpisodeStatistics(Robot(calls)) as env:
            older.reset()
            actor_critic(env)

    kg.check_updates(run)
    assert (calls.count(("close",)), older_calls) == (1, [("reset", None)])
    assert older.step(0)[4] == {"torque": 0.5}


def test_an_attempt_with_other_observations_does_not_step_it_but_keeps_its_info():
    calls = []

    class Scaling:
        def __init__(self):
            self.env = Robot(calls)
            self.observation_space, self.action_space = (
                self.env.observation_space,
                Robot.action_space,
            )

        def reset(self):
            return self.env.reset()[0] / 3, {}

        def step(self, action):
            obs, *others, info = self.env.step(action)
            return obs / 3, *others, info["torque"]

    assert kg.check_updates(lambda: actor_critic(Scaling())).status == "passed"
    assert [call[0] for call in calls] == ["reset", "step", "close", "reset", "close"]


class Tensors(gym.Wrapper):
    """Gym's four values, as tensors, with the time limit told in a way of its own."""

    def reset(self, **options):
        return torch.as_tensor(self.env.reset(**options)[0])

    def step(self, action):
        obs, reward, terminated, truncated, _ = self.env.step(action)
        done = torch.tensor([terminated or truncated])
        return torch.as_tensor(obs), torch.tensor([reward]), done, {"timed out": truncated}


@pytest.mark.parametrize("key", ["timed out", "absent"])
def test_a_wrappers_own_form_and_its_own_word_for_a_time_limit_are_kept(key):
    def run():
        env, q = Tensors(gym.make("CartPole-v1")), network(4, 2)
        optimiser, obs = torch.optim.SGD(q.parameters(), 0.01), env.reset()
        pickle.dumps(env)
        while True:
            action = Categorical(logits=q(obs)).sample().item()
            next_obs, reward, done, info = env.step(action)
            goes_on = ~done | info.get(key, False)
            error = reward + 0.9 * goes_on * q(next_obs).max().detach() - q(obs)[action]
            optimiser.zero_grad()
            error.square().sum().backward()
            optimiser.step()
            obs = env.reset() if done else next_obs

    verdict = kg.check_updates(run)
    assert verdict.faults == (() if key == "timed out" else ("truncation as termination",))
    assert (verdict.doubts, verdict.untested_wrappers) == ((), ("Tensors",))


def test_episode_statistics_keep_working_beneath_other_wrappers():
    lengths = []

    def run():
        env = gym.wrappers.RecordEpisodeStatistics(gym.make("CartPole-v1"))
        env = gym.wrappers.NormalizeObservation(gym.wrappers.Autoreset(env))
        env.reset()
        while len(lengths) < 20:
            *_, terminated, truncated, info = env.step(0)
            if terminated or truncated:
                lengths.append(info["episode"]["l"])

    kg.check_updates(run)
    assert (min(lengths), max(lengths)) == (2, 6)


def test_a_learner_is_shown_the_stand_ins_time_limit_wherever_it_looks():
    limits = []

    def run():
        env = gym.make("CartPole-v1", max_episode_steps=200)
        limits.extend([env.spec.max_episode_steps, gym.spec("CartPole-v1").max_episode_steps])
        limits.extend([env._max_episode_steps, env.get_wrapper_attr("_max_episode_steps")])
        env.reset()
        while not (flags := env.step(0)[2:4])[1]:
            if flags[0]:
                env.reset()
        limits.append(env._elapsed_steps)

    kg.check_updates(run)
    assert limits[:5] == [6] * 5


def test_an_environment_that_never_truncates_is_not_made_to():
    def run():
        actor_critic(gym.make("CartPole-v1").unwrapped, "truncation as termination")

    verdict = kg.check_updates(run)
    assert verdict.status == "passed"
    assert "truncation as termination" in verdict.not_applicable


class Rewrapping:
    """Wraps one robot anew for each episode, and steps the robot itself."""

    observation_space, action_space = Robot.observation_space, Robot.action_space

    def __init__(self, calls):
        self.robot = Robot(calls)

    def reset(self):
        return gym.wrappers.RecordEpisodeStatistics(self.robot).reset()

    def step(self, action):
        self.robot.calls.append(("asked",))
        return self.robot.step(action)


def test_no_real_step_follows_the_first_update():
    calls = []
    assert kg.check_updates(lambda: actor_critic(Rewrapping(calls))).checked
    asked = [k for k, call in enumerate(calls) if call == ("asked",)]
    assert len(asked) > 300
    assert {call[0] for call in calls[asked[128] :]} == {"asked", "reset", "close"}


def test_a_key_that_the_real_info_may_have_later_is_not_the_learners_error():
    def run():
        env = Robot([])
        env.reset()
        env.step(0)
        return env.step(0)[4]["is_success"]

    assert "`info['is_success']`" in kg.check_updates(run).doubts[0].found


def test_a_batch_that_does_not_say_when_it_resets_is_not_accused(monkeypatch):
    class Undeclared(gym.vector.VectorEnv):
        def __init__(self, envs):
            self.num_envs, self.reset, self.step = envs.num_envs, envs.reset, envs.step
            self.single_observation_space = envs.single_observation_space
            self.single_action_space = envs.single_action_space

    envs = Undeclared(gym.make_vec("CartPole-v1", 16, "sync"))
    monkeypatch.setattr(gym, "make_vec", lambda *_: envs)
    verdict = kg.check_updates(lambda: a2c(bug="reset step stored"))
    assert verdict.status == "inconclusive"
    assert "autoreset_mode" in verdict.doubts[0].advice
