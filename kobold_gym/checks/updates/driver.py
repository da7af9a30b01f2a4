"""Which attempts to make at one learner, and which of them to believe.

The driver works outside the hooks, and for a script outside its process. It sees only traces.
"""

from collections.abc import Callable
from dataclasses import replace

from .. import faults
from .estimates.reading import Obstacle
from .judgement import Judgement, judge
from .orders import FIRST_ORDER, next_order
from .rules.reasons import BY_TRAINING
from .rules.results import NotChecked
from .scenario import LARGE, LONG_EPISODES, N_SIGNS, SHORT_EPISODES, SMALL, Order, Scenario
from .trace import NONE, Ask, Stop, Trace

RunAttempt = Callable[[Scenario, Order, Ask], Trace]

CPU_SECONDS = 60.0  # for all attempts together
MOST_ATTEMPTS = 5  # the first, and one for each way in which a learner may be hard to read
# A wrapper can tell the learner of a time limit in a way of its own, which the stand-in did not.
_AT_TIME_LIMIT = {faults.TRUNCATION, faults.NEXT_EPISODE, faults.CROSSES, faults.IGNORED}
_IN_WARM_UP = Obstacle.NO_TORCH, Obstacle.NO_UPDATE
_FAILURES = Obstacle.LEARNER_RAISED, Obstacle.NO_ANSWER


def drive(run_attempt: RunAttempt) -> tuple[Judgement, int]:
    """Make attempts until one is conclusive. Return its judgement, and the steps of them all."""
    best = latest = _attempt(run_attempt, Scenario(CPU_SECONDS))
    n_steps = latest.reading.trace.run.n_steps
    for _ in range(MOST_ATTEMPTS - 1):
        trace, scenario = latest.reading.trace, _next_scenario(latest)
        seconds_left = trace.scenario.cpu_seconds - trace.run.cpu_seconds
        if scenario is None or seconds_left <= 0:
            break
        latest = _attempt(run_attempt, replace(scenario, cpu_seconds=seconds_left))
        n_steps += latest.reading.trace.run.n_steps
        if latest.reading.obstacle in _FAILURES:
            return _with_failure(best, latest, trace.scenario), n_steps
        if _is_as_good(latest, best):
            best = latest
    return best, n_steps


def _attempt(run_attempt: RunAttempt, scenario: Scenario) -> Judgement:
    order, judgement = FIRST_ORDER, None

    def ask(trace: Trace) -> Order | None:
        nonlocal order, judgement
        judgement = judge(trace)
        following = next_order(judgement, order)
        order = following or order
        return following

    last = run_attempt(scenario, order, ask)
    return judgement if judgement is not None and judgement.reading.trace is last else judge(last)


def _next_scenario(judgement: Judgement) -> Scenario | None:
    reading, trace = judgement.reading, judgement.reading.trace
    scenario = trace.scenario
    if _needs_wrappers(judgement):
        return Scenario(scenario.cpu_seconds, under_wrappers=True)
    if judgement.named or reading.obstacle in _FAILURES:
        return None
    if not any(question.advice for question in judgement.open_questions):
        return None
    if reading.obstacle == Obstacle.UNRECOGNISED:
        sample = trace.environment.step_sample
        return None if scenario.signs else replace(scenario, signs=True, step_sample=sample)
    if reading.obstacle == Obstacle.RANDOM_TARGETS:
        return replace(scenario, magnitude=LARGE, actor_layers=reading.noisy_actor_layers)
    has_run_out = trace.run.stop == Stop.LEARNER_ENDED and trace.run.n_steps > 0
    wants_steps = reading.obstacle in _IN_WARM_UP or _needs_more(judgement)
    if has_run_out and wants_steps and scenario.time_limit == SHORT_EPISODES:
        return replace(scenario, time_limit=LONG_EPISODES)
    if scenario.magnitude == LARGE:  # a Huber loss keeps only the sign of a large error
        return replace(scenario, magnitude=SMALL)
    return None


def _needs_more(judgement: Judgement) -> bool:
    actor = judgement.reading.actor
    is_untested = actor is not None and judgement.reading.advantage is None
    return is_untested or any(question.needs_more for question in judgement.open_questions)


def _needs_wrappers(judgement: Judgement) -> bool:
    """Whether the learner may rely on something that its wrappers would have done."""
    trace, obstacle = judgement.reading.trace, judgement.reading.obstacle
    if not trace.environment.can_go_under:
        return False
    if obstacle == Obstacle.UNREADABLE_ENVIRONMENT:
        return True
    has_failed = obstacle == Obstacle.LEARNER_RAISED and trace.run.n_steps > 0
    has_overrun = (trace.tables.overruns != NONE).any()
    is_suspect = has_overrun or not _AT_TIME_LIMIT.isdisjoint(judgement.named)
    return has_failed or (trace.environment.has_own_wrappers and bool(is_suspect))


def _is_as_good(latest: Judgement, best: Judgement) -> bool:
    """A later attempt was made to see more, so it counts unless it saw less."""
    if best.reading.obstacle == Obstacle.LEARNER_RAISED:
        return latest.reading.obstacle is None
    if best.reading.obstacle is not None:
        is_unreadable = best.reading.obstacle == Obstacle.UNREADABLE_ENVIRONMENT
        return latest.reading.obstacle is None or not is_unreadable
    return _n_returns(latest) >= _n_returns(best) and latest.reading.obstacle is None


def _n_returns(judgement: Judgement) -> int:
    return (judgement.reading.target is not None) + (judgement.reading.advantage is not None)


def _with_failure(best: Judgement, failed: Judgement, before: Scenario) -> Judgement:
    """Add that a later attempt failed, with what was different about it."""
    trace = failed.reading.trace
    scenario, advice = trace.scenario, BY_TRAINING
    if scenario.under_wrappers != before.under_wrappers:
        change = "with the made-up episodes passing through its wrappers"
    elif scenario.signs != before.signs:
        change = f"with observations of {N_SIGNS} numbers that survive normalising"
        advice = f"Take their size from `env.observation_space`, if it is hard-coded. {advice}"
    elif scenario.time_limit != before.time_limit:
        change = f"with episodes of up to {scenario.time_limit} steps"
    else:
        change = f"with rewards of ±{scenario.magnitude:g}"
    doubt = NotChecked(f"when it was run again, {change}, it {trace.run.message}", advice)
    return replace(best, doubts=(*best.doubts, doubt))
