"""Environments of a learner's own making, and learners that were written for old Gym."""

import abc
import copy
import enum
import random
import sys
import typing
from types import ModuleType

import cloudpickle
import gymnasium
import numpy as np
import pytest

import kobold_gym as kg

torch = pytest.importorskip("torch")
from learners import a2c, actor_critic, network, tensor  # noqa: E402
from torch import nn  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but", "ignore:.*WARN")
TRUNCATION = "truncation as termination"


class Agent:
    """It has a `reset` and a `step` too."""

    def __init__(self, n_actions):
        self.q, self.buffer, self.draw = network(4, n_actions), [], random.Random(0)
        self.optimiser = torch.optim.SGD(self.q.parameters(), 0.01)

    def reset(self):
        return self

    def step(self, transition):
        self.buffer.append(transition)
        if len(self.buffer) % 8 or len(self.buffer) < 64:
            return
        batch = zip(*self.draw.sample(self.buffer, 64), strict=True)
        states, actions, rewards, last, goes_on = map(tensor, batch)
        goals = rewards + 0.9 * goes_on * self.q(last).max(1).values.detach()
        self.optimiser.zero_grad()
        (self.q(states)[range(64), actions.long()] - goals).square().mean().backward()
        self.optimiser.step()


def old_dqn(env, n_actions=2, stops=lambda done, info: done, scale=1):
    agent = Agent(n_actions)
    while True:
        obs, done, _ = env.reset(), False, agent.reset()
        while not done:
            action = agent.draw.randrange(n_actions)
            next_obs, reward, done, info = env.step(action)
            states = scale * np.array([obs, next_obs])
            agent.step((states[0], action, reward, states[1], not stops(done, info)))
            obs = next_obs


def unless_truncated(done, info):
    return done and not info.get("TimeLimit.truncated")


class Maze:
    """It inherits from nothing, has no spaces, and gives lists."""

    def reset(self):
        return [0, 0, 1, 1]

    def step(self, action):
        return [0, 1, 1, 1], -1, action == 9, None


@pytest.mark.parametrize("bug", [None, "bootstrap past termination"])
def test_a_class_that_has_only_gyms_step_is_read(bug):
    verdict = kg.check_updates(lambda: old_dqn(Maze(), 4, lambda done, _: done and not bug))
    assert (verdict.faults, verdict.doubts) == ((bug,) if bug else (), ())
    assert TRUNCATION in verdict.not_applicable


def test_a_class_that_the_learner_defines_is_read_behind_its_own_normalising():
    def run():
        class Cart:
            observation_space = gymnasium.spaces.Box(-9, 9, (4,))
            action_space = gymnasium.spaces.Discrete(2)

            def reset(self):
                return np.ones(4), {}

            def step(self, action):
                return np.ones(4), 1.0, bool(action), not action, {}

        class Scaled:
            def __init__(self):
                self.env = env = Cart()
                self.observation_space, self.action_space = env.observation_space, env.action_space

            def reset(self):
                return self.env.reset()[0] / 3, {}

            def step(self, action):
                obs, *others = self.env.step(action)
                return obs / 3, *others

        actor_critic(Scaled(), TRUNCATION)

    assert kg.check_updates(run).faults == (TRUNCATION,)


class Endless(gymnasium.Env):
    observation_space = gymnasium.spaces.Box(-9, 9, (4,))
    action_space = gymnasium.spaces.Discrete(2)

    def reset(self, **_):
        return np.ones(4, np.float32), {}

    def step(self, action):
        truncated = False
        return np.ones(4, np.float32), 1.0, action > 1, truncated, {}


class Doubled(gymnasium.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, 2 * reward, terminated, truncated, info


def test_one_flag_is_right_in_an_own_class_that_never_truncates():
    verdict = kg.check_updates(lambda: actor_critic(Doubled(Endless()), TRUNCATION))
    assert verdict.status == "passed"
    assert TRUNCATION in verdict.not_applicable


def test_a_game_with_a_step_of_its_own_design_is_shown_a_class_that_would_do():
    class YourGame:
        def observe(self):
            return np.random.default_rng().random(4)

        def play(self, action):
            return 1.0, action == 1

    def run():
        game, agent = YourGame(), Agent(2)
        while True:
            agent.step((game.observe(), 0, game.play(0)[0], game.observe(), True))

    verdict = kg.check_updates(run)
    assert "a design of its own" in verdict.doubts[0].found
    code = str(verdict)[str(verdict).index("    class Game") :]
    names = {"gymnasium": gymnasium, "np": np, "YourGame": YourGame, "N_INPUTS": 4, "N_ACTIONS": 2}
    exec(f"if True:\n{code}", names)
    assert kg.check_updates(lambda: actor_critic(names["Game"]())).status == "passed"


@pytest.mark.parametrize(("stops", "faults"), [(unless_truncated, ()), (max, (TRUNCATION,))])
def test_old_gyms_api_is_given_to_a_learner_that_needs_it(stops, faults):
    def run():
        import gym
        from gym.spaces import Box

        class Clipped(gym.Wrapper):
            def reset(self):
                return self.env.reset().clip(-9, 9)

            def step(self, action):
                obs, reward, done, info = super().step(action)
                return obs, reward, done, info

        gym.logger.set_level(40)
        env = gym.wrappers.RecordEpisodeStatistics(Clipped(gym.make("CartPole-v1")))
        env.seed(0)
        env.unwrapped.render = lambda: 1 / 0  # as where there is no display
        env.render()
        assert type(env.action_space.sample()) is int
        assert (type(env.observation_space), env.x_threshold) == (Box, 2.4)
        old_dqn(env, stops=stops if stops is unless_truncated else lambda done, _: done)

    verdict = kg.check_updates(run)
    assert (verdict.faults, verdict.doubts) == (faults, ())
    assert "before 0.26" in verdict.notes[-1]
    assert all("TimeLimit.truncated" in finding.fix for finding in verdict.findings)


def test_four_values_are_the_learners_own_error_if_it_imports_gymnasium():
    with pytest.raises(ValueError, match="too many values to unpack"):
        kg.check_updates(lambda: old_dqn(gymnasium.make("CartPole-v1")))


def test_gymnasiums_vector_environments_do_not_stand_in_for_gyms():
    def run():
        import gym

        gym.vector.SyncVectorEnv([lambda: gym.make("CartPole-v1")]).reset()

    assert "--python" in kg.check_updates(run).doubts[0].found


def test_a_retired_id_gives_the_version_that_followed_it():
    verdict = kg.check_updates(lambda: actor_critic(gymnasium.make("Pendulum-v0")))
    assert verdict.status == "passed"
    assert "Pendulum-v0 is retired, so Pendulum-v1" in verdict.notes[-1]
    with pytest.raises(gymnasium.error.DeprecatedEnv):
        gymnasium.make("Pendulum-v0")


def test_a_learner_that_logs_its_loss_before_short_episodes_have_given_one_does_not_fail():
    def run():
        env, agent = gymnasium.make("CartPole-v1"), Agent(2)
        for episode in range(10_000):
            obs, done = env.reset()[0], False
            while not done:
                next_obs, reward, terminated, truncated, _ = env.step(episode % 2)
                agent.step((obs, episode % 2, reward, next_obs, not terminated))
                obs, done = next_obs, terminated or truncated
            if episode == 5:
                agent.q[0].weight.grad.norm()

    assert kg.check_updates(run).status == "passed"


def test_a_learner_in_tensorflow_is_told_so_at_once(monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow", ModuleType("tensorflow"))
    monkeypatch.setattr("gc.get_objects", list)  # other tests' networks are not this learner's

    def run():
        env = gymnasium.wrappers.Autoreset(gymnasium.make("CartPole-v1"))
        env.reset()
        while True:
            env.step(0)

    verdict = kg.check_updates(run)
    assert ("TensorFlow" in verdict.doubts[0].found, verdict.steps) == (True, 100)


def test_an_agent_from_an_earlier_cell_gets_its_weights_back_with_a_warning():
    env, live = gymnasium.make("CartPole-v1"), {}
    for width in (1, 2):
        live[width] = network(4, width)
    live[2].container = nn.Module()
    live[2].container.scale = nn.Parameter(torch.ones(()))  # it is never called
    live[2][0].register_forward_hook(lambda *call: call[-1] * live[2].container.scale)
    live[2].forward = lambda obs: live[2][2](live[2][0](obs))
    before = torch.nn.utils.parameters_to_vector(live[2].parameters())
    with pytest.warns(UserWarning, match=r"still exist \(Sequential\).* replay buffer"):
        assert kg.check_updates(lambda: actor_critic(env, build=lambda _, width: live[width]))
    assert torch.nn.utils.parameters_to_vector(live[2].parameters()).equal(before)


@pytest.mark.filterwarnings("error:check_updates trained")
def test_an_agent_that_is_built_within_the_check_gives_no_warning():
    def build(*sizes):
        layers = network(*sizes)
        layers.cycle = [layers]
        return layers

    assert kg.check_updates(lambda: actor_critic(gymnasium.make("CartPole-v1"), build=build))


@pytest.mark.parametrize("ignores_done", [False, True])
def test_no_mask_is_right_for_old_gyms_pendulum_which_never_terminates(ignores_done):
    def run():
        import gym

        env, agent = gym.make("Pendulum-v0", max_episode_steps=12), Agent(1)
        env = gym.wrappers.TransformObservation(env, lambda obs: np.append(obs, 0), None)
        while True:
            obs = env.reset()
            for _ in range(12):
                next_obs, reward, done, _ = env.step([0.0])
                agent.step((obs, 0, reward, next_obs, True))
                obs = next_obs
                if done and not ignores_done:
                    break

    verdict = kg.check_updates(run)
    assert (verdict.faults, verdict.settings["gamma"]) == ((), 0.9)
    assert "never terminates" in verdict.not_applicable["bootstrap past termination"]


@pytest.mark.parametrize("bug", [None, "bootstrap past termination"])
@pytest.mark.parametrize("share", [0, 1], ids=["replaced", "shaped"])
def test_a_reward_that_the_learner_computes_from_the_observation_hides_nothing(share, bug):
    def run():
        env, agent = gymnasium.make("CartPole-v1"), Agent(2)
        obs = env.reset()[0]
        while True:
            action = agent.draw.randrange(2)
            next_obs, reward, terminated, truncated, _ = env.step(action)
            reward = share * reward + 0.5 - abs(next_obs[2]) / 0.2
            agent.step((obs, action, reward, next_obs, bool(bug) or not terminated))
            obs = env.reset()[0] if terminated or truncated else next_obs

    verdict = kg.check_updates(run)
    assert (verdict.faults, verdict.settings["gamma"]) == ((bug,) if bug else (), 0.9)
    assert ("rewards out of step" in verdict.checked) == bool(share)
    assert bool(verdict) == (share and not bug)  # a stale reward would look like a replaced one


def test_a_target_that_lacks_the_reward_does_not_pass():
    def run():
        env, agent = gymnasium.wrappers.Autoreset(gymnasium.make("CartPole-v1")), Agent(2)
        while True:
            obs, done = env.reset()[0], False
            while not done:
                next_obs, _, terminated, truncated, _ = env.step(0)
                agent.step((obs, 0, 0.0, next_obs, not terminated))
                obs, done = next_obs, terminated or truncated

    assert "No reward has a clear weight" in kg.check_updates(run).doubts[0].found


@pytest.mark.parametrize(("length", "faults"), [(30, ()), (31, (TRUNCATION,))])
def test_a_time_limit_that_is_told_by_a_hard_coded_length_is_tried_at_that_length(length, faults):
    def run():
        env, agent = gymnasium.make("CartPole-v1", max_episode_steps=30), Agent(2)
        while True:
            obs, done, n_steps = env.reset()[0], False, 0
            while not done:
                next_obs, reward, terminated, truncated, _ = env.step(n_steps % 2)
                done, n_steps = terminated or truncated, n_steps + 1
                agent.step((obs, 1 - n_steps % 2, reward, next_obs, not done or n_steps == length))
                obs = next_obs

    verdict = kg.check_updates(run)
    assert (verdict.faults, verdict.doubts) == (faults, ())
    assert TRUNCATION in verdict.checked
    assert "shortened" not in verdict.limits


def test_a_library_that_only_looks_for_gym_does_not_make_the_learner_one_of_gyms():
    def run():
        exec(compile("import gym", "/site-packages/library.py", "exec"))
        a2c()

    assert kg.check_updates(run).status == "passed"


def test_class_statements_work_as_ever_during_a_check():
    callers = []

    def run():
        class Colour(enum.IntEnum):
            callers.append(sys._getframe(1).f_code.co_name)
            RED = enum.auto()

        class Point(typing.NamedTuple):
            x: int

        class Abstract(dict, abc.ABC, typing.Generic[typing.TypeVar("T")]):
            pass

        callers.extend([Colour.RED, Point(2).x, type(Abstract)])

    kg.check_updates(run)
    assert callers == ["run", 1, 2, abc.ABCMeta]


def test_a_plain_class_may_be_pickled_copied_and_stepped_by_its_own_reset():
    def run():
        class Lander(Maze):
            def reset(self):
                return self.step(0)[0]

        class Game:
            def reset(self):
                return 1

            def step(self, action):
                return action

        assert b"kobold" not in cloudpickle.dumps(Game())
        copy.deepcopy(env := Lander()).step(0)
        old_dqn(env, 4)

    assert kg.check_updates(run).status == "passed"


def test_steps_that_a_wrapper_takes_as_it_resets_are_not_the_learners():
    class Noops(gymnasium.Wrapper):
        def reset(self, **options):
            self.env.reset(**options)
            return [self.env.step(0)[0] for _ in range(8)][-1], {}

        def step(self, action):
            return *self.env.step(action)[:4], {"lives": 3}

    def run():
        env = Noops(gymnasium.make("CartPole-v1"))
        actor_critic(env, TRUNCATION)

    assert kg.check_updates(run).faults == (TRUNCATION,)


def test_a_time_limit_that_a_helper_puts_into_info_is_found():
    class Timed(Maze):
        def step(self, action):
            return [0, 1, 1, 1], -1, action == 9, self._info()

        def _info(self):
            return {"TimeLimit.truncated": False, "steps": 1}

    assert kg.check_updates(lambda: old_dqn(Timed(), 4)).faults == (TRUNCATION,)


def test_an_old_scripts_own_error_is_shown_and_not_one_of_the_newer_api():
    def run():
        import gym

        gym.make("CartPole-v1").reset().clip(-1, 1)
        raise NotImplementedError

    with pytest.raises(NotImplementedError) as caught:
        kg.check_updates(run)
    assert "--python" in caught.value.__notes__[-1]
