"""From a reading to a verdict.

Only this module knows what was declared as deliberate, and which fault explains which.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from .. import faults
from ..faults import Doubt, Finding
from ..verdict import Verdict, sentence
from .estimates.reading import Reading, read
from .estimates.real_limit import bootstraps_at_real_limit
from .rules import CHECKS
from .rules.doubts import doubts_about
from .rules.reasons import CHECK_AGAIN, nothing_read
from .rules.results import Named, NotApplicable, NotChecked, Passed, Result
from .summary import no_settings, summarise
from .trace import Trace

# A learner with the first fault looks as if it had the others too.
_EXPLAINS = {
    faults.OUT_OF_STEP: (faults.RESET_STEP, faults.THROUGH_TARGET),
    faults.REVERSED: (faults.CLIPPING, faults.ENTROPY_SIGN),
}
_NO_PROOF = "Passing does not prove the code right."
_LIMITS = (
    "This check cannot see exploration, which action a target takes, or whether a target network "
    "is ever refreshed."
)
_SHORT_TIME_LIMIT = (
    "The time limit was shortened here, so code that tells it by a fixed length must read "
    "`env.spec.max_episode_steps`."
)
_NO_TIME_LIMIT = (
    "The environment declares no time limit, so the stand-in made one up. If the real one never "
    "truncates, the fault does no harm."
)


@dataclass(frozen=True)
class Judgement:
    """Every check's result on one reading, and the doubts that belong to no check."""

    reading: Reading
    results: dict[str, Result]
    doubts: tuple[NotChecked, ...]

    @property
    def named(self) -> list[str]:
        """The faults that were named."""
        return [fault for fault, result in self.results.items() if isinstance(result, Named)]

    @property
    def open_questions(self) -> list[NotChecked]:
        """Whatever was not checked, and the doubts."""
        results = (*self.doubts, *self.results.values())
        return [result for result in results if isinstance(result, NotChecked)]


def judge(trace: Trace) -> Judgement:
    """Read a trace, and make every check on it."""
    reading = read(trace)
    if reading.obstacle is not None:
        return Judgement(reading, dict.fromkeys(CHECKS, nothing_read(reading)), ())
    results = {fault: check(reading) for fault, check in CHECKS.items()}
    return Judgement(reading, results, tuple(doubts_about(reading)))


def checked_declarations(deliberate: Iterable[str]) -> list[str]:
    """The declared names as a list, or an error if one is no fault of this check."""
    declared = [deliberate] if isinstance(deliberate, str) else list(deliberate)
    for name in declared:
        if name not in CHECKS:
            raise ValueError(
                f"{name!r} cannot be declared as deliberate. A discount, a reward scale, clipped "
                "rewards and an entropy bonus need no declaration in this check. Choose from "
                f"{', '.join(map(repr, CHECKS))}"
            )
    return declared


def verdict_of(judgement: Judgement, n_steps: int, declared: Collection[str] = ()) -> Verdict:
    """The verdict on a judgement, after attempts of `n_steps` steps in all."""
    reading, results = judgement.reading, dict(judgement.results)
    if reading.obstacle is not None:
        return unread_verdict(nothing_read(reading), n_steps, judgement.doubts)
    for fault in judgement.named:
        for other in set(_EXPLAINS.get(fault, ())) & set(judgement.named):
            results[other] = NotChecked(f"`{fault}` would look the same", CHECK_AGAIN)

    findings, deliberate, checked, unchecked, not_applicable = [], [], [], {}, {}
    questions = list(judgement.doubts)
    for fault, result in results.items():
        if isinstance(result, Named | Passed):
            checked.append(fault)
        if isinstance(result, Named) and fault in declared:
            deliberate.append(f"{fault}. {result.found}")
        elif isinstance(result, Named):
            findings.append(_finding(fault, result))
        elif isinstance(result, NotChecked):
            unchecked[fault] = result.reason
            questions.append(result)
        elif isinstance(result, NotApplicable):
            not_applicable[fault] = result.reason

    notes, settings = summarise(reading)
    caveat = "" if findings else _NO_PROOF
    if any(finding.fault == faults.TRUNCATION for finding in findings):
        caveat = _caveat_on_truncation(reading)
    return replace(
        # A fault is often why the rest could not be read, so it comes with no advice on those.
        _blank_verdict(judgement.doubts if findings else questions, n_steps),
        findings=tuple(findings),
        deliberate=tuple(deliberate),
        checked=tuple(checked),
        unchecked=unchecked,
        not_applicable=not_applicable,
        untested_wrappers=reading.trace.environment.wrappers,
        settings=settings,
        notes=tuple(notes),
        limits=f"{caveat} {_LIMITS}".lstrip(),
    )


def unread_verdict(why: NotChecked, n_steps: int = 0, more: Sequence[NotChecked] = ()) -> Verdict:
    """The verdict on a learner of which nothing was read."""
    blank = _blank_verdict([why, *more], n_steps)
    return replace(blank, unchecked=dict.fromkeys(CHECKS, why.reason))


def _caveat_on_truncation(reading: Reading) -> str:
    if not reading.trace.environment.time_limit:
        return _NO_TIME_LIMIT
    return "" if bootstraps_at_real_limit(reading.critics, reading.trace) else _SHORT_TIME_LIMIT


def _blank_verdict(questions: Sequence[NotChecked], n_steps: int) -> Verdict:
    doubts = [Doubt(sentence(asked.reason), asked.advice) for asked in questions if asked.advice]
    return Verdict(
        findings=(),
        doubts=tuple(dict.fromkeys(doubts)),
        deliberate=(),
        unchecked={},
        values=(),
        true_values=(),
        steps=n_steps,
        seed=0,
        steps_taken=n_steps,
        settings=no_settings(),
        limits=_LIMITS,
    )


def _finding(fault: str, named: Named) -> Finding:
    usual = faults.finding(fault, named.expected, named.found)
    cause, fix = named.cause or usual.cause, named.fix or usual.fix
    return replace(usual, cause=cause, fix=fix, where=named.where, line=named.line)
