"""The rule that every correct target obeys, and the names of its breaches.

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

from ...support.arrays import Floats
from .. import faults
from .episodes import Ending
from .evidence import CRITIC, LESS_NOISE, Evidence, Source
from .records import (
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
from .targets import Target, place, spell

WIDEST_MARGIN = 0.3  # a named fault moves a weight by about γ, so it still shows
_BEFORE = PREVIOUS_REWARD, PREVIOUS_VALUE, EARLIER_REWARDS
_OUTSIDE = NEXT_EPISODE_REWARD, NEXT_EPISODE_VALUE, NEXT_EPISODE_SECOND_VALUE
FAULTS_AT = {
    Ending.TERMINATION: (faults.TERMINATION, faults.CROSSES),
    Ending.TIME_LIMIT: (faults.TRUNCATION, faults.NEXT_EPISODE, faults.SAME_STEP, faults.CROSSES),
    Ending.ROLLOUT_END: (faults.ROLLOUT_END,),
}


@dataclass(frozen=True)
class Rule:
    """What one loss's targets are held to.

    Attributes:
        own_value: The weight of the state's own value: −1, unless a baseline differs.
        has_critic: Without a critic there is nothing to bootstrap from.
        is_exact: Whether the formulas explain the gradients up to rounding.
        replaced: The endings at which the learner swaps the reward for a number of its own.
    """

    source: Source
    gamma: float
    own_value: float
    has_critic: bool
    is_exact: bool
    replaced: frozenset[Ending]

    def bootstrap(self, ending: Ending) -> float:
        """What b / w must be for the last observation."""
        return self.gamma if self.has_critic and ending != Ending.TERMINATION else 0.0


def replaced_rewards(targets: list[Target]) -> frozenset[Ending]:
    """The endings whose reward has given way to a constant, as in `reward = -1 if done`."""
    return frozenset(
        target.kind.ending
        for target in targets
        if target.kind.distance == 0
        and not target.differs({REWARD: 1})
        and target.differs({CONSTANT: 1})
    )


def judge(targets: list[Target], rule: Rule, evidence: Evidence) -> None:
    """Hold each target to the rule. They come nearest to their ending first."""
    faulty_endings: set[Ending] = set()
    breaches = []
    for target in targets:
        ending = target.kind.ending
        if ending in rule.replaced:
            target = _with_last_reward_restored(target, rule.gamma)
        # That fault puts the last observation's weight on the step before it.
        is_explained = ending == Ending.TIME_LIMIT and faults.SAME_STEP in evidence.findings
        if not is_explained and not _is_right_within_episode(target, rule):
            breaches.append(target)
        if ending in faulty_endings or _is_right_at_ending(target, rule):
            continue
        fault = _name_at_ending(target, rule)
        # Only the next episode's reward has a weight that does not rest on γ or the reward scale.
        if fault != faults.CROSSES and margin_at_ending(target, rule) > WIDEST_MARGIN:
            continue
        faulty_endings.add(ending)
        if fault:
            evidence.accuse(fault, rule.source, *side_by_side(target, rule))
        else:
            breaches.append(target)

    if breaches and rule.is_exact:
        evidence.accuse(faults.WRONG_TARGET, rule.source, *side_by_side(breaches[0], rule))
    elif breaches and not evidence.findings:
        expected, found = side_by_side(breaches[0], rule)
        evidence.doubt(
            f"The {rule.source.part} could be read only roughly, and seems wrong. {found}. "
            f"Expected: {expected.partition(': ')[2]}.",
            LESS_NOISE,
        )
    evidence.checked.add(faults.WRONG_TARGET)


def side_by_side(target: Target, rule: Rule) -> tuple[str, str]:
    """The formula that the rule gives for these rewards' weights, and the formula found."""
    found, expected = target.significant(), np.zeros(N_FEATURES)
    rewards = slice(REWARD, target.last_reward + 1)
    expected[rewards], expected[REWARD] = found[rewards], 1.0
    for k in range(1, target.kind.distance + 1):
        expected[VALUE + k] = rule.gamma * expected[REWARD + k - 1] - expected[REWARD + k]
    expected[target.last_value] = rule.bootstrap(target.kind.ending) * expected[target.last_reward]
    expected[VALUE] = rule.own_value
    if rule.source.part == CRITIC:  # its target does not subtract the value
        found[VALUE] += 1
        expected[VALUE] += 1
        if not target.differs({VALUE: 1}, -1):
            found[VALUE] = 0
    start = f"{place(target.kind)}: {'' if rule.is_exact else 'about '}"
    return start + spell(expected, target.kind), start + spell(found, target.kind)


def _with_last_reward_restored(target: Target, gamma: float) -> Target:
    """Give the learner's own last reward the weight that the steps before it imply."""
    weights: Floats = target.weights.copy()
    distance = target.kind.distance
    weights[REWARD] = 1.0
    if distance:
        implied = gamma * weights[REWARD + distance - 1] - weights[VALUE + distance]
        weights[REWARD + distance] = implied
    return replace(target, weights=weights)


def _is_right_within_episode(target: Target, rule: Rule) -> bool:
    if target.differs({REWARD: 1}, 1):
        return False
    for k in range(1, target.kind.distance + 1):
        if target.differs({REWARD + k - 1: rule.gamma, REWARD + k: -1, VALUE + k: -1}):
            return False
    if rule.source.part != CRITIC:
        return True
    if target.kind.distance and target.differs({VALUE: 1}, -1):
        return False
    return not any(target.differs({column: 1}) for column in _BEFORE)


def _bootstrap_terms(target: Target, rule: Rule) -> dict[int, float]:
    return {target.last_value: 1, target.last_reward: -rule.bootstrap(target.kind.ending)}


def _is_right_at_ending(target: Target, rule: Rule) -> bool:
    if target.differs(_bootstrap_terms(target, rule)):
        return False
    if rule.source.part == CRITIC and not target.kind.distance and target.differs({VALUE: 1}, -1):
        return False
    return not any(target.differs({column: 1}) for column in _OUTSIDE)


def _name_at_ending(target: Target, rule: Rule) -> str | None:
    """The name of a breach at the target's ending, or None if it has no name of its own."""
    weights, ending = target.significant(), target.kind.ending
    if weights[NEXT_EPISODE_REWARD] > 0:
        return faults.CROSSES
    if ending == Ending.TERMINATION:
        bootstraps = weights[target.last_value] > 0 or weights[NEXT_EPISODE_VALUE] > 0
        return faults.TERMINATION if bootstraps else None
    if weights[target.last_value] or not target.differs(_bootstrap_terms(target, rule)):
        return None
    if ending == Ending.TIME_LIMIT and weights[NEXT_EPISODE_VALUE] > 0:
        return faults.NEXT_EPISODE
    if target.kind.distance == 0 and target.differs({VALUE: 1}, rule.own_value):
        is_same_step = not target.differs({VALUE: 1}, rule.own_value + rule.gamma)
        return faults.SAME_STEP if is_same_step and ending == Ending.TIME_LIMIT else None
    return faults.TRUNCATION if ending == Ending.TIME_LIMIT else faults.ROLLOUT_END


def margin_at_ending(target: Target, rule: Rule) -> float:
    """How large a breach at the target's ending could go unseen."""
    outside = (target.margin({column: 1}) for column in _OUTSIDE)
    return max(target.margin(_bootstrap_terms(target, rule)), *outside)
