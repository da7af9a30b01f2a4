"""Every set of faults that a learner might have, and how well each fits its critic on `values`.

A fault changes the transitions (s, r, s') that the learner stores. A critic that has converged on
those satisfies, in every state,

    V(s) = scale · r + discount · V(s') + bonus,

with no V(s') where the learner ends the return. The critic's own V stands on both sides, so the
equation is linear in the unknowns, and an error in one state does not spread to the others. There
is one bonus for steps that bootstrap and one for those that do not. They take up an entropy term,
and the drift that a constant learning rate gives to all of a network's outputs at once.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Array, Floats
from .. import faults
from .tables import GAMMA, VALUES

N_VALUES = sum(len(episode.states) for episode in VALUES)
# The largest error of a hypothesis that fits: a tenth of the largest reward.
TOLERANCE = 0.3
# One noisy value spoils the equation of its own state, and of the state that bootstraps from it.
_NOISY_STATES = 2
# With more faults than this, a hypothesis can fit almost any 15 values.
MOST_FAULTS = 3
# The λ of a return that runs through a stored reset step. Any other is near enough to one of these.
_LAMBDAS = (0.0, 0.5, 0.75, 0.95)
# No clipping, the usual clipping at 1, and one bound on each side of that. The largest reward is 3.
_REWARD_BOUNDS = (np.inf, 1.0, 0.5, 2.0)
# Too small to move a fit. It keeps an unknown at its correct value if no target depends on it.
_RIDGE = 1e-10
# A stored reset step gives a state several targets. Where its value settles between them depends on
# the loss and on the sampling, so it may be off their mean by this share of their mean deviation.
_SLACK_BETWEEN_TARGETS = 0.7
# Such a value keeps moving, so a state that bootstraps from it gets this share of its slack.
_SLACK_PASSED_BACK = 0.25
_NO_EPISODE = -1  # a reset step belongs to no episode


@dataclass(frozen=True)
class FaultHypothesis:
    """What a learner might do with the episodes of `values`. The defaults are correct.

    Attributes:
        truncation: What a truncated step bootstraps from: the `last` observation, the `next`
            episode's first, or `nothing`.
        termination: The same, for a terminated step.
        reset: Whether the step that only resets is `dropped`, `stored`, or stored as `terminal`.
        gae_lambda: The λ of a return that runs on through a stored reset step.
        delay: How many steps late the rewards are stored.
        leaks: Whether a reward that is out of step passes into the neighbouring episode.
        clip: The largest size of a reward. On this probe, keeping only the sign is the same as 1.
        scaled: Whether the scale is unknown, or else 1.
        discounted: Whether the discount is unknown, or else the probe's.
    """

    truncation: str = "last"
    termination: str = "nothing"
    reset: str = "dropped"
    gae_lambda: float = 0.0
    delay: int = 0
    leaks: bool = False
    clip: float = np.inf
    scaled: bool = False
    discounted: bool = False

    @property
    def faults(self) -> tuple[str, ...]:
        present = {
            faults.TRUNCATION: self.truncation == "nothing",
            faults.NEXT_EPISODE: self.truncation == "next",
            faults.RESET_STEP: self.reset != "dropped",
            faults.TERMINATION: self.termination != "nothing",
            faults.DISCOUNT: self.discounted,
            faults.SCALED: self.scaled,
            faults.CLIPPED: self.clip < np.inf,
            faults.OUT_OF_STEP: self.delay != 0,
        }
        return tuple(name for name, is_present in present.items() if is_present)

    def without(self, fault: str) -> "FaultHypothesis":
        """The same learner with one fault fixed."""
        fixes: dict[str, dict[str, Any]] = {
            faults.TRUNCATION: {"truncation": "last"},
            faults.NEXT_EPISODE: {"truncation": "last"},
            faults.RESET_STEP: {"reset": "dropped", "gae_lambda": 0.0},
            faults.TERMINATION: {"termination": "nothing"},
            faults.DISCOUNT: {"discounted": False},
            faults.SCALED: {"scaled": False},
            faults.CLIPPED: {"clip": np.inf},
            faults.OUT_OF_STEP: {"delay": 0, "leaks": False},
        }
        return replace(self, **fixes[fault])


class Transitions(NamedTuple):
    """A row for each step of `values`, and one for each reset, which is 0 unless it is stored."""

    states: Floats  # s, one-hot
    rewards: Floats
    next_states: Floats  # the weight of each state's value in V(s')


@cache
def transitions(hypothesis: FaultHypothesis) -> Transitions:
    """The episodes of `values`, as a learner with these faults stores them."""
    if hypothesis.scaled or hypothesis.discounted:  # these change nothing that is stored
        return transitions(replace(hypothesis, scaled=False, discounted=False))
    one_hot, nothing = np.eye(N_VALUES), np.zeros(N_VALUES)
    rows: list[tuple[Floats, float, Floats, int]] = []
    for number, episode in enumerate(VALUES):
        next_episode = VALUES[(number + 1) % len(VALUES)]
        next_start, last = one_hot[next_episode.states[0]], one_hot[episode.last]
        bootstraps = {
            "last": last + hypothesis.gae_lambda * (GAMMA * next_start - last),
            "next": next_start,
            "nothing": nothing,
        }
        ending = hypothesis.truncation if episode.truncated else hypothesis.termination
        for t, state in enumerate(episode.states):
            is_last_step = t + 1 == len(episode.states)
            next_state = bootstraps[ending] if is_last_step else one_hot[episode.states[t + 1]]
            rows.append((one_hot[state], episode.rewards[t], next_state, number))
        if hypothesis.reset == "stored":
            rows.append((last, 0.0, next_start, _NO_EPISODE))
        elif hypothesis.reset == "terminal":
            rows.append((last, 0.0, nothing, _NO_EPISODE))

    # Every hypothesis gets the same number of rows, so that all can be fitted at once.
    n_rows = N_VALUES + len(VALUES)
    stored = Transitions(
        np.zeros((n_rows, N_VALUES)), np.zeros(n_rows), np.zeros((n_rows, N_VALUES))
    )
    for row, (origin, _, next_state, number) in enumerate(rows):
        stored.states[row], stored.next_states[row] = origin, next_state
        _, reward, _, rewarded_episode = rows[(row - hypothesis.delay) % len(rows)]
        if hypothesis.leaks or rewarded_episode == number:
            stored.rewards[row] = min(max(reward, -hypothesis.clip), hypothesis.clip)
    return stored


@cache
def all_hypotheses() -> tuple[FaultHypothesis, ...]:
    """Every hypothesis with at most `MOST_FAULTS` faults, the correct learner first."""
    resets = [("dropped", 0.0), ("terminal", 0.0)]
    resets += [("stored", gae_lambda) for gae_lambda in _LAMBDAS]
    delays = [(0, False), (1, False), (1, True), (-1, False), (-1, True)]
    hypotheses = []
    for truncation, termination, reset, delay, clip, scaled, discounted in product(
        ("last", "nothing", "next"),
        ("nothing", "last", "next"),
        resets,
        delays,
        _REWARD_BOUNDS,
        (False, True),
        (False, True),
    ):
        hypothesis = FaultHypothesis(
            truncation, termination, *reset, *delay, clip, scaled, discounted
        )
        if len(hypothesis.faults) <= MOST_FAULTS:
            hypotheses.append(hypothesis)
    return tuple(hypotheses)


@dataclass(frozen=True)
class Fit:
    """A hypothesis with the numbers that suit a critic best.

    Attributes:
        bonuses: What is added to a step that ends the return, and to one that bootstraps.
        error: The largest gap between a state's value and its target, in the probe's units of
            reward: it is divided by how much more the values spread than the true ones.
        bulk_error: The same, without the two states that fit worst.
    """

    hypothesis: FaultHypothesis
    scale: float
    discount: float
    bonuses: tuple[float, float]
    error: float
    bulk_error: float

    def converged_values(self) -> Floats:
        """The values that meet their own targets."""
        stored = transitions(self.hypothesis)
        mean_by_state = stored.states.T / stored.states.sum(axis=0)[:, None]
        system = np.eye(N_VALUES) - self.discount * mean_by_state @ stored.next_states
        return np.asarray(np.linalg.solve(system, self.targets(np.zeros(N_VALUES))), np.float64)

    def targets(self, values: Floats, fixed: str | None = None) -> Floats:
        """Each state's mean target, or what that would be with one fault fixed."""
        hypothesis = self.hypothesis if fixed is None else self.hypothesis.without(fixed)
        stored = transitions(hypothesis)
        scale = self.scale if hypothesis.scaled else 1.0
        discount = self.discount if hypothesis.discounted else GAMMA
        targets = _terms(stored, values) @ [scale, discount, *self.bonuses]
        return np.asarray(targets @ stored.states / stored.states.sum(axis=0))


CORRECT = Fit(FaultHypothesis(), 1.0, GAMMA, bonuses=(0.0, 0.0), error=0.0, bulk_error=0.0)


def true_values() -> Floats:
    """The value of each state, for a correct learner."""
    return CORRECT.converged_values()


def _terms(stored: Transitions, values: Floats) -> Floats:
    """What the scale, the discount and the two bonuses multiply in each step's target."""
    bootstraps = stored.next_states.any(axis=-1)
    return np.stack([stored.rewards, stored.next_states @ values, ~bootstraps, bootstraps], axis=-1)


@cache
def _stacked() -> tuple[Transitions, Array]:
    """The transitions of every hypothesis, and which of the four numbers each leaves unknown."""
    each = [transitions(hypothesis) for hypothesis in all_hypotheses()]
    stacked = Transitions(*map(np.array, zip(*each, strict=True)))
    is_unknown = [
        (hypothesis.scaled, hypothesis.discounted, True, True) for hypothesis in all_hypotheses()
    ]
    return stacked, np.array(is_unknown)


def fit_all(values: Floats) -> list[Fit]:
    """Fit every hypothesis by least squares to a critic's values, which must not be all equal."""
    stored, is_unknown = _stacked()  # the first axis of every array below is the hypothesis
    visits = stored.states.sum(axis=1)
    mean_by_state = stored.states.mT / visits[..., None]
    step_terms = _terms(stored, values)
    state_terms = mean_by_state @ step_terms

    # Solve for how far each unknown is from its correct value, on the states with one target.
    correct = np.array([1.0, GAMMA, 0.0, 0.0])
    design = state_terms * is_unknown[:, None] * (visits == 1)[..., None]
    td_errors = (values - state_terms @ correct)[..., None]
    ridge = _RIDGE * (1 + values @ values) * np.eye(len(correct))
    fitted = correct[:, None] + np.linalg.solve(design.mT @ design + ridge, design.mT @ td_errors)

    targets = step_terms @ fitted
    mean_targets = mean_by_state @ targets
    deviations = np.abs(targets - stored.states @ mean_targets)
    slack = _SLACK_BETWEEN_TARGETS * mean_by_state @ deviations
    slack += _SLACK_PASSED_BACK * mean_by_state @ (stored.next_states @ slack)
    errors = (np.abs(values[:, None] - mean_targets) - slack)[..., 0]
    errors /= values.std() / true_values().std()
    errors.sort(axis=1)

    fits = []
    for hypothesis, numbers, state_errors in zip(all_hypotheses(), fitted, errors, strict=True):
        scale, discount, ending_bonus, bootstrap_bonus = numbers[:, 0].tolist()
        error, bulk_error = float(state_errors[-1]), float(state_errors[-1 - _NOISY_STATES])
        bonuses = (ending_bonus, bootstrap_bonus)
        fits.append(Fit(hypothesis, scale, discount, bonuses, error, bulk_error))
    return fits
