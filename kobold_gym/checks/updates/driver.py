"""Which attempts to make at one learner, and which of them to believe.

The driver works outside the hooks, and for a script outside its process. It sees only traces.
"""

from collections.abc import Callable
from dataclasses import replace

from .. import faults
from .estimates.reading import Obstacle
from .judgement import Judgement, judge
from .orders import FIRST_ORDER, next_order
from .rules.reasons import HIDDEN_TIME_LIMIT, failed_again
from .rules.results import Named
from .scenario import (
    FIRST_UPDATES,
    LARGE,
    LONG_EPISODES,
    SHORT_EPISODES,
    SMALL,
    STATE_EPISODES,
    Order,
    Scenario,
)
from .trace import Ask, Ending, Observations, Stop, Trace

RunAttempt = Callable[[Scenario, Order, Ask], Trace]

CPU_SECONDS = 60.0  # for all attempts together
MOST_ATTEMPTS = 5  # the first, and one for each way in which a learner may be hard to read
# A wrapper can tell the learner of a time limit in a way of its own, which the stand-in did not.
_AT_TIME_LIMIT = faults.TRUNCATION, faults.NEXT_EPISODE, faults.SAME_STEP, faults.CROSSES
_IN_WARM_UP = Obstacle.NO_TORCH, Obstacle.NO_UPDATE
_FAILURES = Obstacle.LEARNER_RAISED, Obstacle.NO_ANSWER


def drive(run_attempt: RunAttempt) -> tuple[Judgement, int]:
    """Make attempts until one is conclusive. Return its judgement, and the steps of them all."""
    attempts = _Attempts(run_attempt)
    judgement = attempts.read(Scenario(0))
    trace, obstacle = judgement.reading.trace, judgement.reading.obstacle
    if not trace.environment.can_go_under:
        return judgement, attempts.n_steps

    has_failed = obstacle == Obstacle.LEARNER_RAISED and trace.run.n_steps > 0
    has_overrun = Ending.TERMINATION in trace.tables.overruns
    has_overrun |= Ending.TIME_LIMIT in trace.tables.overruns and trace.environment.may_truncate
    is_at_time_limit = not set(_AT_TIME_LIMIT).isdisjoint(judgement.named)
    if has_failed or obstacle == Obstacle.UNREADABLE_ENVIRONMENT:
        under = attempts.read(_under_wrappers(trace))
        is_past_error = has_failed and under.reading.obstacle not in _FAILURES
        is_past_error &= under.reading.trace.run.n_steps > trace.run.n_steps
        judgement = under if under.reading.obstacle is None or is_past_error else judgement
    elif trace.environment.has_own_wrappers and (has_overrun or is_at_time_limit):
        under = attempts.read(_under_wrappers(trace), is_enough=_has_plain_endings)
        if not _has_plain_endings(under):
            is_replaced = has_overrun and under.reading.obstacle is None
            judgement = under if is_replaced else _with_time_limits_of(under, judgement)
    return judgement, attempts.n_steps


class _Attempts:
    """Makes attempts, for as long as their number and their time allow."""

    def __init__(self, run_attempt: RunAttempt) -> None:
        self.n_steps = 0
        self._run_attempt = run_attempt
        self._n_left, self._seconds_left = MOST_ATTEMPTS - 1, CPU_SECONDS  # one is for the wrappers

    def read(
        self, first: Scenario, is_enough: Callable[[Judgement], bool] = lambda _: False
    ) -> Judgement:
        """The best judgement that the stand-in can give, starting from this scenario."""
        best = latest = self._attempt(first, is_enough)
        while self._n_left > 0 and self._seconds_left > 0 and not is_enough(latest):
            scenario = _next_scenario(latest)
            if scenario is None:
                break
            latest = self._attempt(scenario, is_enough)
            if _is_better(latest, best):
                best = latest
        if latest.reading.obstacle in _FAILURES and best.reading.obstacle not in _FAILURES:
            doubt = failed_again(latest.reading.trace, best.reading.trace.scenario)
            return replace(best, doubts=(*best.doubts, doubt))
        return best

    def _attempt(self, scenario: Scenario, is_enough: Callable[[Judgement], bool]) -> Judgement:
        order, judgement = FIRST_ORDER, None

        def ask(trace: Trace) -> Order | None:
            nonlocal order, judgement
            judgement = judge(trace)
            following = None if is_enough(judgement) else next_order(judgement, order)
            order = following or order
            return following

        last = self._run_attempt(replace(scenario, cpu_seconds=self._seconds_left), order, ask)
        self.n_steps += last.run.n_steps
        self._n_left -= 1
        self._seconds_left -= last.run.cpu_seconds
        return judgement if judgement and judgement.reading.trace is last else judge(last)


def _is_better(latest: Judgement, best: Judgement) -> bool:
    if best.reading.obstacle == Obstacle.OTHER_SCENARIO:  # that attempt was stopped at once
        return True
    if latest.reading.obstacle in _FAILURES:
        # A later attempt is more like a plain run, unless old Gym's API was a wrong guess.
        now, before = latest.reading.trace, best.reading.trace
        is_guess = now.scenario.old_gym and not before.scenario.old_gym
        is_wrong_guess = is_guess and (
            now.run.n_steps < before.run.n_steps or "unpack" in now.run.message
        )
        is_wrong_guess &= not before.run.has_met_newer_api
        return best.reading.obstacle in _FAILURES and not is_wrong_guess
    return best.reading.obstacle is not None or _n_returns(latest) >= _n_returns(best)


def _under_wrappers(trace: Trace) -> Scenario:
    """A first scenario, but for what the learner has been found to need."""
    needs = trace.scenario
    return Scenario(
        0,
        under_wrappers=True,
        terminations=needs.terminations,
        old_gym=needs.old_gym,
        torchscript=needs.torchscript,
        watches_plain_classes=needs.watches_plain_classes,
    )


def _after_error(trace: Trace) -> Scenario | None:
    """A scenario without whatever of ours may have made the learner fail."""
    scenario, run, tables = trace.scenario, trace.run, trace.tables
    if "__getattribute__" in run.message and scenario.watches_plain_classes:  # as in Numba
        return replace(scenario, watches_plain_classes=False)
    if run.uses_torchscript and not scenario.torchscript:
        return replace(scenario, torchscript=True)
    has_ended_episode = (tables.endings != Ending.ROLLOUT_END).any()
    if trace.environment.may_be_old_gym and not (scenario.old_gym or has_ended_episode):
        return replace(scenario, old_gym=True)
    may_be_longer = not (scenario.long_start or scenario.states)
    if has_ended_episode and run.n_optimiser_steps < FIRST_UPDATES and may_be_longer:
        return replace(scenario, long_start=True)  # it may have expected a loss to log by now
    return None


def _next_scenario(judgement: Judgement) -> Scenario | None:
    reading, trace = judgement.reading, judgement.reading.trace
    scenario, environment = trace.scenario, trace.environment
    if reading.obstacle == Obstacle.LEARNER_RAISED:
        return _after_error(trace)
    if judgement.named or reading.obstacle in _FAILURES:
        return None
    if not any(question.advice for question in judgement.open_questions):
        return None
    # With no real step, the next attempt must be told what this one's showed.
    told = replace(
        scenario, step_sample=environment.step_sample, plain_classes=environment.plain_classes
    )
    if reading.obstacle == Obstacle.OTHER_SCENARIO:
        if environment.observations == Observations.STATES:
            return replace(told, states=True, time_limit=STATE_EPISODES)
        return replace(scenario, terminations=False)
    if reading.obstacle == Obstacle.UNRECOGNISED:
        has_convolution = any(layer.width == 0 for layer in trace.layers)
        needs_pictures = environment.observations == Observations.PICTURES and has_convolution
        is_hopeless = needs_pictures or scenario.is_all_made_up or trace.run.has_repeated_rows
        return None if is_hopeless else replace(told, signs=True)
    if reading.obstacle == Obstacle.RANDOM_TARGETS:
        return replace(scenario, magnitude=LARGE, actor_layers=reading.noisy_actor_layers)
    has_run_out = trace.run.stop == Stop.LEARNER_ENDED and trace.run.n_steps > 0
    wants_steps = reading.obstacle in _IN_WARM_UP or reading.untested_layer is not None
    wants_steps |= any(question.needs_more for question in judgement.open_questions)
    if has_run_out and wants_steps and scenario.time_limit == SHORT_EPISODES:
        return replace(scenario, time_limit=LONG_EPISODES)
    if scenario.magnitude == LARGE:  # a Huber loss keeps only the sign of a large error
        return replace(scenario, magnitude=SMALL)
    return None


def _n_returns(judgement: Judgement) -> int:
    """How much was read. An obstacle counts as less than nothing."""
    reading = judgement.reading
    if reading.obstacle is not None:
        return -1
    return (reading.target is not None) + (reading.advantage is not None)


def _has_plain_endings(judgement: Judgement) -> bool:
    return judgement.reading.trace.environment.has_plain_endings


def _with_time_limits_of(under: Judgement, above: Judgement) -> Judgement:
    """Only the attempt under the wrappers can judge a time limit. The rest is clearer above."""
    results = dict(above.results)
    for fault in (*_AT_TIME_LIMIT, faults.IGNORED):
        results[fault] = HIDDEN_TIME_LIMIT if under.reading.obstacle else under.results[fault]
    if isinstance(under.results[faults.WRONG_TARGET], Named):
        results[faults.WRONG_TARGET] = under.results[faults.WRONG_TARGET]
    return replace(above, results=results)
