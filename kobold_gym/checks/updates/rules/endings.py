"""The faults of a return at the end of an episode or of a rollout."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ..estimates.reading import Reading
from ..estimates.real_limit import bootstraps_at_real_limit
from ..estimates.returns import Return
from ..estimates.rows import NEXT_EPISODE_REWARD, NEXT_EPISODE_VALUE, VALUE, WINDOW
from ..estimates.rule import WIDEST_MARGIN, Rule
from ..estimates.targets import Target
from ..estimates.unread import Unread
from ..trace import Ending
from .formulas import ENDINGS, side_by_side
from .reasons import CHECK_AGAIN, LESS_NOISE, TRAIN_LONGER, not_read
from .results import Named, NotApplicable, NotChecked, Part, Passed, Result, in_every_part, worst

Shape = Callable[[Target, Rule], bool]

_SOME_BOOTSTRAP = 0.5  # of a right one
_NEVER_TERMINATES = NotApplicable("its environment never terminates")


def truncation_as_termination(reading: Reading) -> Result:
    """At a time limit, the return has no bootstrap."""
    result = _look_for(_lacks_bootstrap, Ending.TIME_LIMIT, reading)
    found = reading.target or reading.advantage
    if isinstance(result, Named):
        result = _at_real_limit(result, reading)
    if isinstance(result, Named) and reading.trace.environment.has_one_flag:
        result = replace(
            result,
            cause="Gym's `done` is true at a time limit too, and it switches off the bootstrap.",
            fix="Switch it off only if `done and not info.get('TimeLimit.truncated')`. `done` "
            "should still cut a λ-return or an n-step return.",
        )
    if isinstance(result, Named) and found is not None and _never_bootstraps(found):
        return replace(
            result,
            cause="The return is a sum of rewards, which stops at the episode's last step however "
            "the episode ended.",
            fix="At a truncation, start the backward sum from the critic's value of the last "
            "observation, and not from 0.",
        )
    return result


def bootstrap_from_next_episode(reading: Reading) -> Result:
    """At a time limit, the return bootstraps from the observation after the reset."""
    return _look_for(_uses_next_start, Ending.TIME_LIMIT, reading)


def bootstrap_from_same_step(reading: Reading) -> Result:
    """At a time limit, the return bootstraps from the step's own observation."""
    return _look_for(uses_own_value, Ending.TIME_LIMIT, reading)


def bootstrap_past_termination(reading: Reading) -> Result:
    """At a termination, the return bootstraps."""
    result = _look_for(_has_bootstrap, Ending.TERMINATION, reading)
    environment = reading.trace.environment
    # A learner that is handed `terminated` by Gymnasium's own environments is meant for them all.
    is_tied_to_it = environment.has_one_flag or environment.is_own_class
    is_harmless = environment.never_terminates and is_tied_to_it and isinstance(result, Named)
    return _NEVER_TERMINATES if is_harmless else result


def no_bootstrap_at_rollout_end(reading: Reading) -> Result:
    """At the end of a rollout, the return has no bootstrap."""
    return _look_for(_lacks_bootstrap, Ending.ROLLOUT_END, reading)


def return_crosses_episodes(reading: Reading) -> Result:
    """The return counts the rewards of the next episode."""
    endings = [Ending.TERMINATION] if reading.trace.scenario.terminations else []
    if not _overruns_time_limit(reading):
        endings.append(Ending.TIME_LIMIT)
    if not endings:
        return _NEVER_TERMINATES

    def check(part: Part) -> Result:
        return worst(_at_ending(_has_next_reward, ending, part) for ending in endings)

    return in_every_part(reading, check)


def has_a_name(breach: Target, rule: Rule) -> bool:
    """Whether one of these checks accounts for a breach at an ending."""
    shapes: tuple[Shape, ...] = {
        Ending.TERMINATION: (_has_next_reward, _has_bootstrap),
        Ending.TIME_LIMIT: (_has_next_reward, _lacks_bootstrap, _uses_next_start, uses_own_value),
        Ending.ROLLOUT_END: (_lacks_bootstrap,),
    }[breach.kind.ending]
    return any(shape(breach, rule) for shape in shapes)


def without_time_limit(reading: Reading) -> Result:
    """The result of a check at a time limit, for a learner that ends no episode at one."""
    if reading.trace.scenario.states:
        return NotChecked("no time limit of its own ended the short episodes of Discrete states")
    if reading.trace.environment.may_truncate:
        return NotChecked("the learner does not end an episode when it is truncated")
    return NotApplicable("neither it nor its environment has a time limit")


def uses_own_value(breach: Target, rule: Rule) -> bool:
    """Whether the step's own value stands in the place of the last observation's."""
    has_own = not breach.differs({VALUE: 1}, rule.own_value + rule.gamma)
    return _lacks_last_value(breach, rule) and _has_odd_own_value(breach, rule) and has_own


def _at_real_limit(result: Named, reading: Reading) -> Result:
    """What becomes of a missing bootstrap at the short time limit."""
    shares = bootstraps_at_real_limit(reading.critics, reading.trace)
    if not shares or max(shares) < _SOME_BOOTSTRAP:
        return result
    if any(abs(share - 1) > WIDEST_MARGIN for share in shares):
        reason = "it treats the real time limit in another way than a shorter one"
        return NotChecked(reason, "Let it read the limit from `env.spec.max_episode_steps`.")
    if reading.actor is not None:
        return NotChecked(
            "it bootstraps only at the real time limit, where just its critic was read"
        )
    return Passed()


def _has_next_reward(breach: Target, rule: Rule) -> bool:
    return bool(breach.significant()[NEXT_EPISODE_REWARD] > 0)


def _has_bootstrap(breach: Target, rule: Rule) -> bool:
    weights = breach.significant()
    is_from_next_start = weights[NEXT_EPISODE_VALUE] > 0 and not _has_next_reward(breach, rule)
    return bool(weights[breach.last_value] > 0 or is_from_next_start)


def _uses_next_start(breach: Target, rule: Rule) -> bool:
    return _lacks_last_value(breach, rule) and bool(breach.significant()[NEXT_EPISODE_VALUE] > 0)


def _lacks_bootstrap(breach: Target, rule: Rule) -> bool:
    has_another = _uses_next_start(breach, rule) or _has_odd_own_value(breach, rule)
    return _lacks_last_value(breach, rule) and not has_another


def _lacks_last_value(breach: Target, rule: Rule) -> bool:
    has_none = not breach.significant()[breach.last_value] and not rule.bootstraps_rightly(breach)
    return has_none and not _has_next_reward(breach, rule)


def _has_odd_own_value(breach: Target, rule: Rule) -> bool:
    return breach.kind.distance == 0 and breach.differs({VALUE: 1}, rule.own_value)


def _never_bootstraps(found: Return) -> bool:
    later_values = slice(VALUE + 1, VALUE + 1 + WINDOW)
    has_value = any(target.significant()[later_values].any() for target in found.targets)
    return found.is_exact and not has_value


def _overruns_time_limit(reading: Reading) -> bool:
    trace = reading.trace
    if trace.scenario.states:  # these episodes end a step later
        return trace.run.has_own_time_limit
    return bool((trace.tables.overruns == Ending.TIME_LIMIT).any())


def _look_for(shape: Shape, ending: Ending, reading: Reading) -> Result:
    if ending == Ending.TIME_LIMIT and _overruns_time_limit(reading):
        return without_time_limit(reading)
    if ending == Ending.TERMINATION and not reading.trace.scenario.terminations:
        return _NEVER_TERMINATES
    if ending == Ending.ROLLOUT_END and reading.trace.scenario.states:
        return NotChecked("a Discrete observation does not tell whether a rollout ended there")
    return in_every_part(reading, partial(_bootstrap_at_ending, shape, ending))


def _bootstrap_at_ending(shape: Shape, ending: Ending, part: Part) -> Result:
    found = part.found
    if isinstance(found, Unread):
        return not_read(part.name, found)
    if not found.rule.has_critic and ending != Ending.TERMINATION:
        return NotApplicable("it has no critic to bootstrap from")
    breach = found.breach_at(ending)
    if breach is not None and _has_next_reward(breach, found.rule):
        is_clear = shape(breach, found.rule) or found.rule.bootstraps_rightly(breach)
        if not is_clear or (ending == Ending.TERMINATION and _follows_value(breach)):
            reason = f"at {ENDINGS[ending]}, the {part.name} runs on into the next episode"
            return NotChecked(reason, CHECK_AGAIN)
    return _at_ending(shape, ending, part)


def _follows_value(breach: Target) -> bool:
    """Whether the next episode's first value has a weight that a wrong bootstrap may have given."""
    weights = breach.significant()
    return bool(weights[NEXT_EPISODE_VALUE] > 0 and not weights[breach.last_value])


def _at_ending(shape: Shape, ending: Ending, part: Part) -> Result:
    found = part.found
    if isinstance(found, Unread):
        return not_read(part.name, found)
    breach = found.breach_at(ending)
    if breach is not None and shape(breach, found.rule):
        return Named(*side_by_side(breach, found))

    nearest, where = found.nearest.get(ending), f"at {ENDINGS[ending]}"
    target = found.at(nearest)
    if ending == Ending.ROLLOUT_END and (nearest is None or nearest.distance):
        if found.is_exact:
            return NotApplicable("no update learnt from the newest step of an unfinished episode")
        return NotChecked(f"the {part.name} was not seen {where}", needs_more=True)
    if target is not None and found.rule.margin_at_ending(target) <= WIDEST_MARGIN:
        return Passed()
    if ending == Ending.ROLLOUT_END:  # a long rollout has too few of these to insist on them
        return NotChecked(f"the {part.name} has too much noise {where}", needs_more=True)
    if target is not None:
        return NotChecked(f"the {part.name} has too much noise {where}", LESS_NOISE, True)
    return NotChecked(f"the {part.name} was seldom or never trained {where}", TRAIN_LONGER, True)
