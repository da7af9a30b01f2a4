"""Pictures and Discrete observations, behind the preprocessing that scripts give them."""

import random
from collections import deque

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg

torch = pytest.importorskip("torch")
from learners import network, tensor  # noqa: E402
from torch import nn  # noqa: E402
from torch.distributions import Categorical  # noqa: E402
from torch.nn.functional import interpolate, one_hot  # noqa: E402

from kobold_gym.checks.updates.capture.codes.pictures import Pictures  # noqa: E402
from kobold_gym.checks.updates.capture.episodes import (  # noqa: E402
    REAL,
    UNKNOWN,
    Episodes,
)
from kobold_gym.checks.updates.scenario import Scenario  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")
ATARI = 210, 160, 3


def bar_codes(shape=ATARI, n_ids=200_000):
    episodes = Episodes(Scenario(60))
    episodes.values = [0.0] * n_ids
    return Pictures(episodes, np.zeros(shape, np.uint8))


def resized(size, mode):
    return lambda frames: interpolate(frames, size, mode=mode)


# Each takes frames of the shape (batch, colour, height, width).
PREPROCESSING = {
    "84 by area": resized((84, 84), "area"),
    "84 by nearest": resized((84, 84), "nearest"),
    "42 by area": resized((42, 42), "area"),
    "42 in two steps": lambda frames: resized(42, "bilinear")(resized(80, "bilinear")(frames)),
    "every other pixel, as 0 or 1": lambda frames: (frames[:, :1, 35:195:2, ::2] != 0).float(),
    "cropped, grey and centred": lambda frames: frames[..., 16:-10].mean(1, True) / 128 - 1,
    "with its axes swapped": lambda frames: resized(64, "bicubic")(frames).transpose(2, 3),
    "flattened": lambda frames: resized(80, "area")(frames)[:, 0].flatten(1),
}


@pytest.mark.parametrize("preprocess", PREPROCESSING.values(), ids=PREPROCESSING)
def test_a_pictures_id_survives_the_usual_preprocessing(preprocess):
    code, ids = bar_codes(), np.random.default_rng(0).integers(200_000, size=100)
    frames = tensor([code.draw(number)[:, :, :1] for number in ids]).permute(0, 3, 1, 2)
    assert np.array_equal(code.identify(preprocess(frames)), ids)


def test_a_stack_has_the_id_of_its_newest_frame_and_a_real_picture_has_none():
    code = bar_codes((84, 84), n_ids=100)
    real, other = np.random.default_rng(0).integers(255, size=(2, 84, 84))
    code.note_real(real)
    blank, old, new = 0 * real, code.draw(7), code.draw(31)
    stacks = [[old, new], [new, old], [blank, old], [real, new], [real, real], [blank, blank]]
    assert code.identify(tensor(stacks)).tolist() == [31, 31, 7, 31, REAL, -1]
    others = [[other + shade] * 2 for shade in range(10)]
    assert code.identify(tensor(others))[-1] == UNKNOWN


class Screen(gym.Env):
    observation_space, action_space = gym.spaces.Box(0, 255, (50, 96, 3), np.uint8), None

    def __init__(self):
        self.action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


def q_learning(env, q, encode, bug=None, n_steps=1, obeys_time_limit=True):
    """DQN with no target network. `encode` takes the episode's observations so far."""
    draw, buffer = random.Random(0), []
    optimiser = torch.optim.SGD(q.parameters(), 0.01)
    while True:
        shown, recent, ended = [env.reset()[0]], deque(), False
        while not ended:
            state, action = encode(shown), draw.randrange(env.action_space.n)
            obs, reward, terminated, truncated, _ = env.step(action)
            shown.append(obs)
            ended = terminated or (truncated and obeys_time_limit)
            stops = {"truncation as termination": ended, "bootstrap past termination": False}
            recent.append((state, action, reward))
            while len(recent) == n_steps or (ended and recent):
                total = sum(0.9**k * step[2] for k, step in enumerate(recent))
                discount = 0.9 ** len(recent) * (not stops.get(bug, terminated))
                buffer.append((*recent.popleft()[:2], total, encode(shown), discount))
        if len(buffer) > 50:
            states, actions, totals, last, discounts = zip(*draw.sample(buffer, 32), strict=True)
            goals = tensor(totals) + tensor(discounts) * q(torch.stack(last)).max(1).values.detach()
            goals = goals[:, None] if bug == "loss broadcast" else goals
            optimiser.zero_grad()
            (q(torch.stack(states))[range(32), actions] - goals).square().mean().backward()
            optimiser.step()


def small_cnn():
    """Its convolution is as wide as the actions, and so could be taken for an output."""
    return nn.Sequential(nn.Conv2d(2, 1, 14, 14), nn.Flatten(), nn.Linear(9, 3))


def own_stack(shown):
    frames = [shown[0], *shown][-2:]
    return tensor([frame[:48, ::2, 0] for frame in frames]) / 255


@pytest.mark.parametrize("bug", [None, "truncation as termination"])
def test_pictures_are_read_behind_a_scripts_own_cropping_and_stacking(bug):
    env = gym.wrappers.TimeLimit(Screen(), 100)
    verdict = kg.check_updates(lambda: q_learning(env, small_cnn(), own_stack, bug))
    assert (verdict.faults, verdict.doubts) == ((bug,) if bug else (), ())
    assert verdict.settings["gamma"] == 0.9


def test_pictures_are_read_behind_wrappers():
    def run():
        env = gym.wrappers.GrayscaleObservation(gym.wrappers.TimeLimit(Screen(), 100))
        env = gym.wrappers.FrameStackObservation(env, 2)
        q_learning(env, small_cnn(), lambda shown: tensor(shown[-1][..., ::2]))

    assert kg.check_updates(run).status == "passed"


def test_the_difference_of_two_pictures_accuses_nobody():
    def difference(shown):
        return (own_stack(shown)[1:] - own_stack(shown)[:1]).repeat(2, 1, 1)

    verdict = kg.check_updates(lambda: q_learning(Screen(), small_cnn(), difference))
    assert verdict.status == "inconclusive"
    assert "subtracted" in verdict.doubts[0].found


def as_one_hot(shown):
    return tensor(np.eye(16)[shown[-1]])


@pytest.mark.parametrize(
    "bug", [None, "truncation as termination", "bootstrap past termination", "loss broadcast"]
)
def test_one_hot_states_are_read_although_their_number_is_hard_coded(bug):
    verdict = kg.check_updates(
        lambda: q_learning(gym.make("FrozenLake-v1"), network(16, 4), as_one_hot, bug)
    )
    assert (verdict.faults, verdict.doubts) == ((bug,) if bug else (), ())


def test_embedded_states_are_read_with_their_returns():
    def run():
        q = nn.Sequential(nn.Embedding(64, 8), nn.Linear(8, 4))
        q_learning(gym.make("FrozenLake8x8-v1"), q, lambda shown: torch.tensor(shown[-1]), None, 2)

    verdict = kg.check_updates(run)
    assert verdict.status == "passed"
    assert (verdict.settings["gamma"], verdict.settings["n_steps"]) == (0.9, 2)


def test_a_learner_of_states_that_steps_past_the_time_limit_is_not_checked_there():
    def run():
        q_learning(gym.make("FrozenLake-v1"), network(16, 4), as_one_hot, obeys_time_limit=False)

    verdict = kg.check_updates(run)
    assert {"truncation as termination", "time limit ignored"} <= verdict.unchecked.keys()
    assert (verdict.faults, "bootstrap past termination" in verdict.checked) == ((), True)


def actor_critic_of_states(env, sign=1):
    """It updates on rollouts of 64 steps, with the values that it stored while it acted."""
    n_actions, obs = env.action_space.n, env.reset()[0]
    actor, critic = network(16, n_actions), network(16, 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])

    def encode(states):
        return one_hot(torch.tensor(states), 16).float()

    while True:
        steps = []
        for _ in range(64):
            action = Categorical(logits=actor(encode(obs))).sample().item()
            value = critic(encode(obs)).item()
            next_obs, reward, terminated, truncated, _ = env.step(action)
            target = reward + 0.9 * (not terminated) * critic(encode(next_obs)).item()
            steps.append((obs, action, target, target - value))
            obs = env.reset()[0] if terminated or truncated else next_obs
        states, actions, targets, advantages = zip(*steps, strict=True)
        log_probs = Categorical(logits=actor(encode(states))).log_prob(tensor(actions))
        errors = critic(encode(states))[:, 0] - tensor(targets)
        optimiser.zero_grad()
        (errors**2 - sign * log_probs * tensor(advantages)).mean().backward()
        optimiser.step()


@pytest.mark.parametrize(("sign", "faults"), [(1, ()), (-1, ("policy gradient reversed",))])
def test_an_actor_of_states_is_read(sign, faults):
    verdict = kg.check_updates(lambda: actor_critic_of_states(gym.make("FrozenLake-v1"), sign))
    assert (verdict.faults, verdict.doubts) == (faults, ())


def test_an_actor_of_states_with_two_actions_accuses_nobody():
    def run():
        env = gym.make("FrozenLake-v1")
        actor_critic_of_states(gym.wrappers.TransformAction(env, int, gym.spaces.Discrete(2)))

    verdict = kg.check_updates(run)
    assert verdict.status == "inconclusive"
    assert "three or more" in verdict.doubts[0].found


def test_states_that_reach_the_network_under_other_numbers_accuse_nobody():
    def flipped(shown):
        return as_one_hot(shown).flip(0)

    verdict = kg.check_updates(
        lambda: q_learning(gym.make("FrozenLake-v1"), network(16, 4), flipped)
    )
    assert verdict.status == "inconclusive"


def test_a_table_of_floats_that_could_be_a_picture_is_read_when_it_is_flattened():
    def run():
        space = gym.spaces.Box(0, 1, (50, 48))
        env = gym.wrappers.TransformObservation(
            gym.make("CartPole-v1"), lambda _: space.sample(), space
        )
        q_learning(env, network(2400, 2), lambda shown: tensor(shown[-1]).flatten())

    assert kg.check_updates(run).status == "passed"
