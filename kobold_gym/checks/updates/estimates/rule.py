"""The rule that every correct target obeys, and where a target departs from it.

Write a target as Σ w_k r[t+k] + Σ b_k V[t+k], with the reward scale divided out. One-step, n-step,
λ- and Monte Carlo returns, and all their mixtures, are the targets for which:

- w_0 = 1, and γ w_(k−1) = w_k + b_k at every later step of the episode;
- the last observation has b = γ w at a time limit and at the end of a rollout, and b = 0 at a
  termination;
- nothing outside the episode has any weight.

An advantage is such a target less a baseline, which may use anything that came before the action.
"""

from dataclasses import dataclass, replace

import numpy as np

from ....support.arrays import Floats
from ..trace import Ending
from .rows import (
    CONSTANT,
    EARLIER_REWARDS,
    N_FEATURES,
    NEXT_EPISODE_REWARD,
    NEXT_EPISODE_SECOND_VALUE,
    NEXT_EPISODE_VALUE,
    PREVIOUS_REWARD,
    PREVIOUS_VALUE,
    REWARD,
    VALUE,
)
from .targets import Target

WIDEST_MARGIN = 0.3  # a wrong bootstrap moves a weight by about γ, so it still shows
_FAINTEST_REWARD = 0.01  # a return that stops short of the ending is still judged, if it is exact
_BEFORE = PREVIOUS_REWARD, PREVIOUS_VALUE, EARLIER_REWARDS
_OUTSIDE = NEXT_EPISODE_REWARD, NEXT_EPISODE_VALUE, NEXT_EPISODE_SECOND_VALUE


@dataclass(frozen=True)
class Rule:
    """What one loss's targets are held to.

    Attributes:
        is_critic: Whether they are a critic's targets, and not advantages.
        own_value: The weight of the state's own value: −1, unless a baseline differs.
        has_critic: Without a critic there is nothing to bootstrap from.
        replaced: The endings at which the learner swaps the reward for a number of its own.
    """

    is_critic: bool
    gamma: float
    own_value: float
    has_critic: bool
    replaced: frozenset[Ending]

    def restored(self, target: Target) -> Target:
        """The target, with a replaced last reward at the weight that the steps before it imply."""
        if target.kind.ending not in self.replaced:
            return target
        weights, distance = target.weights.copy(), target.kind.distance
        weights[REWARD] = 1.0
        if distance:
            implied = self.gamma * weights[REWARD + distance - 1] - weights[VALUE + distance]
            weights[REWARD + distance] = implied
        return replace(target, weights=weights)

    def expected(self, target: Target) -> Floats:
        """The weights that the rule gives, for the weights that the target gives its rewards."""
        expected, rewards = np.zeros(N_FEATURES), slice(REWARD, target.last_reward + 1)
        expected[rewards], expected[REWARD] = target.significant()[rewards], 1.0
        for k in range(1, target.kind.distance + 1):
            expected[VALUE + k] = self.gamma * expected[REWARD + k - 1] - expected[REWARD + k]
        expected[target.last_value] = self._bootstrap(target) * expected[target.last_reward]
        expected[VALUE] = self.own_value
        return expected

    def holds_within_episode(self, target: Target) -> bool:
        """Whether the weights of the steps before the ending are right."""
        if target.differs({REWARD: 1}, 1):
            return False
        for k in range(1, target.kind.distance + 1):
            if target.differs({REWARD + k - 1: self.gamma, REWARD + k: -1, VALUE + k: -1}):
                return False
        if not self.is_critic:
            return True
        if target.kind.distance and target.differs({VALUE: 1}, -1):
            return False
        return not any(target.differs({column: 1}) for column in _BEFORE)

    def bootstraps_rightly(self, target: Target) -> bool:
        """Whether the weight of the last observation's value is right."""
        return not target.differs(self._bootstrap_terms(target))

    def holds_at_ending(self, target: Target) -> bool:
        """Whether that weight is right, and nothing has taken its place or follows it."""
        if not self.bootstraps_rightly(target):
            return False
        if self.is_critic and not target.kind.distance and target.differs({VALUE: 1}, -1):
            return False
        return not any(target.differs({column: 1}) for column in _OUTSIDE)

    def margin_at_ending(self, target: Target) -> float:
        """How large a breach at the target's ending could go unseen, beside its last reward."""
        outside = (target.margin({column: 1}) for column in _OUTSIDE)
        widest = max(target.margin(self._bootstrap_terms(target)), *outside)
        return widest / float(np.clip(target.weights[target.last_reward], _FAINTEST_REWARD, 1))

    def _bootstrap(self, target: Target) -> float:
        """What b / w must be for the last observation."""
        return self.gamma if self.has_critic and target.kind.ending != Ending.TERMINATION else 0.0

    def _bootstrap_terms(self, target: Target) -> dict[int, float]:
        return {target.last_value: 1, target.last_reward: -self._bootstrap(target)}


def replaced_rewards(targets: list[Target]) -> frozenset[Ending]:
    """The endings whose reward has given way to a constant, as in `reward = -1 if done`."""
    return frozenset(
        target.kind.ending
        for target in targets
        if target.kind.distance == 0
        and not target.differs({REWARD: 1})
        and target.differs({CONSTANT: 1})
    )
