"""The four results that the check for one fault can have."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from ..estimates.reading import Reading
from ..estimates.returns import Return
from ..estimates.unread import Unread

CRITIC, ADVANTAGE, ACTOR = "critic", "advantage", "actor"


@dataclass(frozen=True)
class Named:
    """The fault is there. `cause` and `fix` replace its usual ones, where those would be untrue."""

    expected: str
    found: str
    where: str = ""
    line: str = ""
    cause: str = ""
    fix: str = ""


@dataclass(frozen=True)
class Passed:
    """The fault would have shown, and did not."""


@dataclass(frozen=True)
class NotChecked:
    """The fault may be there, and would not have shown.

    Attributes:
        reason: A clause that can follow "because".
        advice: What to try. With advice, too little was read for the learner to pass.
        needs_more: Whether further updates may settle it.
    """

    reason: str
    advice: str = ""
    needs_more: bool = False


@dataclass(frozen=True)
class NotApplicable:
    """A learner of this kind cannot have the fault. The reason can follow "because"."""

    reason: str


Result = Named | Passed | NotChecked | NotApplicable


@dataclass(frozen=True)
class Part:
    """A critic's target or an actor's advantage, and the line that called `backward` on it."""

    name: str
    line: str
    found: Return | Unread


def parts_of(reading: Reading) -> Iterator[Part]:
    """Every return that the learner uses, read or not."""
    for critic in reading.critics:
        yield Part(CRITIC, critic.use.line, critic.target)
    if reading.actor is not None:
        yield Part(ADVANTAGE, reading.actor.line, reading.actor.advantage)


def in_every_part(reading: Reading, check: Callable[[Part], Result]) -> Result:
    """The worst result of a check, over the learner's returns."""
    results = []
    for part in parts_of(reading):
        result = check(part)
        if isinstance(result, Named):
            result = replace(result, where=part.name, line=part.line)
        results.append(result)
    return worst(results)


def worst(results: Iterable[Result]) -> Result:
    """One result for several places. A fault that is named in two of them has both in `where`."""
    first, *others = sorted(results, key=_rank)
    if isinstance(first, Named):
        places = [result.where for result in (first, *others) if isinstance(result, Named)]
        return replace(first, where=" and ".join(dict.fromkeys(places)))
    return first


def _rank(result: Result) -> tuple[int, bool]:
    has_advice = isinstance(result, NotChecked) and bool(result.advice)
    return (Named, NotChecked, Passed, NotApplicable).index(type(result)), not has_advice
