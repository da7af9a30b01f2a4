"""Correct code of unusual shapes is not accused, and a fault shows through those shapes."""

import random
from collections import deque
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import kobold_gym as kg

torch = pytest.importorskip("torch")
from learners import Duelling, actor_critic, dqn, network, tensor  # noqa: E402
from torch import nn  # noqa: E402
from torch.distributions import Categorical, Normal  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")
TRUNCATION = "truncation as termination"


@pytest.fixture(autouse=True)
def _giving_up_sooner(monkeypatch):
    """Where nothing can be read, thousands of further steps would show no more."""
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_POOR_READING", 500)
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_READING", 1000)


def from_one(env):
    return gym.wrappers.TransformAction(env, lambda a: a - 1, gym.spaces.Discrete(2, start=1))


WRAPPERS = {
    "RepeatAction": lambda env: gym.wrappers.RepeatAction(env, 3),
    "StickyAction": lambda env: gym.wrappers.StickyAction(env, 0.3),
    "DelayObservation": lambda env: gym.wrappers.DelayObservation(env, 2),
    "TransformAction": lambda env: gym.wrappers.TransformAction(env, lambda a: 1 - a, None),
    "NormalizeObservation": gym.wrappers.NormalizeObservation,
    "NormalizeReward": gym.wrappers.NormalizeReward,
}


@settings(max_examples=6, phases=[Phase.generate])
@given(st.lists(st.sampled_from(list(WRAPPERS)), min_size=1, unique=True), st.booleans())
def test_any_stack_of_wrappers_changes_no_verdict_and_is_named_as_untested(names, is_faulty):
    def run():
        env = gym.make("CartPole-v1")
        for name in names:
            env = WRAPPERS[name](env)
        actor_critic(env, bug=TRUNCATION if is_faulty else None)

    verdict = kg.check_updates(run)
    assert verdict.faults == ((TRUNCATION,) if is_faulty else ())
    assert (verdict.doubts, verdict.settings["gamma"]) == ((), 0.9)
    assert verdict.untested_wrappers == tuple(reversed(names))
    assert "Not tested" in str(verdict)


@pytest.mark.parametrize("layout", ["flat", "sequence"])
def test_stacked_frames_are_read_in_either_layout(layout):
    class Last(nn.Module):
        def __init__(self, n_outputs):
            super().__init__()
            self.memory, self.head = nn.GRU(4, 8, batch_first=True), nn.Linear(8, n_outputs)

        def forward(self, frames):
            return self.head(self.memory(frames)[0][:, -1])

    def build(_, n_outputs):
        flat = nn.Sequential(nn.Flatten(), network(12, n_outputs))
        return flat if layout == "flat" else Last(n_outputs)

    def run():
        actor_critic(gym.wrappers.FrameStackObservation(gym.make("CartPole-v1"), 3), build=build)

    assert kg.check_updates(run).status == "passed"


@settings(max_examples=6, phases=[Phase.generate])
@given(st.integers(3, 12), st.lists(st.sampled_from([0, 1, 5]), min_size=1, max_size=3))
def test_a_hidden_layer_may_be_as_wide_as_any_output(n_spins, widths):
    def build(n_inputs, n_outputs):
        sizes, layers = [n_inputs, *(width or n_spins + 1 for width in widths)], []
        for n_in, n_out in pairwise(sizes):
            layers += [nn.Linear(n_in, n_out), nn.Tanh()]
        return nn.Sequential(*layers, nn.Linear(sizes[-1], n_outputs))

    def run():
        actor_critic(gym.make("KoboldIsing-v0", model=f"chain:{n_spins}"), build=build)

    verdict = kg.check_updates(run)
    assert (verdict.status, verdict.settings["entropy"]) == ("passed", 0.05)


def test_a_duelling_head_may_follow_a_hidden_layer_as_wide_as_the_actions():
    def build(n_inputs, n_actions):
        return nn.Sequential(nn.Linear(n_inputs, n_actions), Duelling(n_actions, n_actions))

    verdict = kg.check_updates(lambda: dqn(build=build))
    assert (verdict.status, verdict.notes) == (
        "passed",
        ("Critic: one-step returns with γ = 0.9.",),
    )


@pytest.mark.parametrize(
    ("make", "send"),
    [
        (lambda: from_one(gym.make("CartPole-v1")), lambda action: action + 1),
        (lambda: gym.make("CartPole-v1"), lambda action: 1 - action),
        (lambda: gym.make("Acrobot-v1"), lambda action: (action + 1) % 3),
    ],
    ids=["from one", "swapped", "rotated"],
)
def test_a_learner_may_number_the_actions_as_it_likes(make, send):
    assert kg.check_updates(lambda: actor_critic(make(), send=send)).status == "passed"
    assert kg.check_updates(lambda: actor_critic(make(), TRUNCATION, send=send)).faults == (
        TRUNCATION,
    )


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Acrobot-v1", {"policy": lambda outputs: Categorical(logits=-outputs)}),
        ("Pendulum-v1", {"send": lambda action: -action}),
    ],
    ids=["energies", "negated action"],
)
def test_an_actor_that_the_actions_do_not_follow_is_not_accused(env_id, options):
    verdict = kg.check_updates(lambda: actor_critic(gym.make(env_id), **options))
    assert verdict.status == "inconclusive"
    assert "do not follow the network" in verdict.doubts[0].found


def test_a_gaussians_layer_may_give_its_log_std_first():
    def run(bug):
        def policy(outputs):
            return Normal(outputs[:, 1], outputs[:, 0].exp())

        actor_critic(gym.make("Pendulum-v1"), bug, policy=policy, n_outputs=2)

    assert kg.check_updates(lambda: run(None)).status == "passed"
    fault = "policy gradient reversed"
    assert kg.check_updates(lambda: run(fault)).faults == (fault,)


class Outside:
    """What a script does to an environment by itself, with no wrapper."""

    def __init__(self, repeats=1, delay=0):
        self.env, self.repeats, self.shown = (
            gym.make("CartPole-v1"),
            repeats,
            deque(maxlen=delay + 1),
        )
        self.observation_space, self.action_space = (
            self.env.observation_space,
            self.env.action_space,
        )

    def reset(self):
        self.shown.extend([self.env.reset()[0]] * self.shown.maxlen)
        return self.shown[0], {}

    def step(self, action):
        total = 0
        for _ in range(self.repeats):
            obs, reward, terminated, truncated, info = self.env.step(action)
            total += reward
            if terminated or truncated:
                break
        self.shown.append(obs)
        return self.shown[0], total, terminated, truncated, info


@pytest.mark.parametrize(
    ("options", "words"),
    [({"repeats": 2}, "repeated its actions"), ({"delay": 1}, "delayed observations")],
)
def test_a_script_that_repeats_or_delays_by_itself_is_not_accused(options, words):
    verdict = kg.check_updates(lambda: actor_critic(Outside(**options)))
    assert verdict.status == "inconclusive"
    assert words in verdict.doubts[0].found


def prioritised(bug):
    """Five-step DQN whose rows have importance weights."""
    env, draw, gamma, n = gym.make("CartPole-v1"), random.Random(0), 0.99, 5
    q, buffer = network(4, 2), []
    optimiser = torch.optim.SGD(q.parameters(), 0.01)
    while True:
        obs, recent, ended = env.reset()[0], deque(), False
        while not ended:
            action = draw.randrange(2)
            next_obs, reward, terminated, truncated, _ = env.step(action)
            recent.append((obs, action, reward))
            obs, ended = next_obs, terminated or truncated
            while len(recent) == n or (ended and recent):
                total = sum(gamma**k * step[2] for k, step in enumerate(recent))
                discount = gamma ** (n if bug else len(recent)) * (1 - terminated)
                buffer.append((*recent.popleft()[:2], total, obs, discount))
        if len(buffer) >= 64:
            batch = zip(*draw.sample(buffer, 64), strict=True)
            states, actions, totals, last, discounts = map(tensor, batch)
            goals = totals + discounts * q(last).max(1).values.detach()
            values = q(states).gather(1, actions.long()[:, None])[:, 0]
            losses = nn.functional.smooth_l1_loss(values, goals, reduction="none")
            optimiser.zero_grad()
            (tensor([draw.uniform(0.2, 1) for _ in states]) * losses).mean().backward()
            optimiser.step()


def test_importance_weights_hide_no_wrong_power_of_gamma():
    verdict = kg.check_updates(lambda: prioritised(bug=False), require_all=True)
    assert (verdict.status, verdict.settings["margin"]) == ("passed", None)
    (finding,) = kg.check_updates(lambda: prioritised(bug=True)).findings
    assert finding.expected == "At a time limit: r[t] + 0.99 V(last)"
    assert finding.found == f"At a time limit: r[t] + {0.99**5:.3f} V(last)"


@pytest.mark.parametrize("loss", ["clipped", "Huber"])
def test_a_broadcast_is_named_under_any_loss(loss):
    def value_loss(values, old_values, targets):
        if loss == "Huber":
            return nn.functional.smooth_l1_loss(*torch.broadcast_tensors(values, targets), beta=0.1)
        clipped = old_values + (values - old_values).clamp(-0.2, 0.2)
        return torch.max((values - targets) ** 2, (clipped - targets) ** 2).mean()

    def run(shape):
        def shaped(values, *others):
            return value_loss(values.reshape(shape), *others)

        actor_critic(gym.make("CartPole-v1"), value_loss=shaped)

    assert kg.check_updates(lambda: run((-1, 1))).faults == ("loss broadcast",)
    assert kg.check_updates(lambda: run((-1,))).faults == ()


def test_a_declared_gradient_through_the_target_hides_no_stored_reset_step():
    declared = "gradient through the target"

    def run():
        actor_critic(gym.wrappers.Autoreset(gym.make("CartPole-v1")), declared, resets=False)

    verdict = kg.check_updates(run, deliberate=[declared], require_all=True)
    assert verdict.faults == ("reset step stored",)
    assert verdict.deliberate[0].startswith(declared)


def test_a_critic_of_costs_is_not_accused():
    class Costs(Outside):
        def step(self, action):
            obs, reward, *others = super().step(action)
            return obs, -np.float64(reward), *others

    verdict = kg.check_updates(lambda: actor_critic(Costs(), "policy gradient reversed"))
    assert verdict.status == "inconclusive"
    assert "negative of the rewards" in verdict.doubts[0].found


@pytest.mark.parametrize("ascent", ["maximize", "by hand"])
def test_the_weights_may_move_up_their_gradient(ascent):
    def check(bug):
        return kg.check_updates(lambda: actor_critic(gym.make("CartPole-v1"), bug, ascent=ascent))

    verdict = check(None)
    assert (verdict.status, verdict.settings["entropy"]) == ("passed", 0.05)
    assert check("policy gradient reversed").faults == ("policy gradient reversed",)


def q_learning(env, send=lambda action: action, store=lambda action: action, more=None):
    """Greedy in half of its steps. `more` adds a loss of its own, from a second network."""
    torch.manual_seed(0)
    draw, q, head, obs = random.Random(0), network(4, 2), network(4, 1), env.reset()[0]
    optimiser = torch.optim.SGD([*q.parameters(), *head.parameters()], 0.01)
    while True:
        steps = []
        for _ in range(64):
            is_greedy = draw.random() < 0.5
            action = q(tensor(obs)).argmax().item() if is_greedy else draw.randrange(2)
            next_obs, reward, terminated, truncated, _ = env.step(send(action))
            steps.append((obs, store(action), reward, next_obs, not terminated))
            obs = env.reset()[0] if terminated or truncated else next_obs
        states, actions, rewards, last, goes_on = map(tensor, zip(*steps, strict=True))
        goals = rewards + 0.9 * goes_on * q(last).max(1).values.detach()
        errors = q(states).gather(1, actions.long()[:, None])[:, 0] - goals
        optimiser.zero_grad()
        (errors**2 + (more(head, last, rewards) if more else 0)).mean().backward()
        optimiser.step()


def test_storing_another_action_is_told_from_numbering_the_actions_differently():
    def check(**options):
        return kg.check_updates(lambda: q_learning(gym.make("CartPole-v1"), **options))

    assert check(send=lambda action: 1 - action).status == "passed"
    (finding,) = check(store=lambda action: 1 - action).findings
    assert "another action's value" in finding.found


def test_a_head_that_predicts_the_last_reward_is_no_critic():
    def reward_loss(head, last, rewards):
        return (head(last)[:, 0] - rewards) ** 2

    verdict = kg.check_updates(lambda: q_learning(gym.make("CartPole-v1"), more=reward_loss))
    assert verdict.status == "passed"


class Logging(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)


class OneFlag(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward, terminated or truncated, False, info | {"timed out": truncated}


@pytest.mark.parametrize(
    ("own", "status"), [(Logging, "faulty"), (OneFlag, "inconclusive")], ids=["plain", "own flags"]
)
def test_a_fault_at_a_time_limit_stands_only_if_the_wrappers_pass_the_flags_on(own, status):
    def run():
        actor_critic(own(WRAPPERS["RepeatAction"](gym.make("CartPole-v1"))), TRUNCATION)

    verdict = kg.check_updates(run)
    assert verdict.status == status
    assert (verdict.settings["gamma"], verdict.untested_wrappers[0]) == (0.9, own.__name__)
