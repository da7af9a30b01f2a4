"""`check_updates`: which attempts to make, and the verdict that follows from them."""

import importlib.util
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

from .. import faults
from ..verdict import Verdict, show_in_pytest, warn_of_unchecked, with_unchecked_as_doubts
from .episodes import Setup
from .evidence import ACTOR, ADVANTAGE, CRITIC, USE_CHECK_LEARNER, Evidence
from .old_gym import gym_as_gymnasium

if TYPE_CHECKING:
    from .attempt import Outcome

CPU_SECONDS = 60
DELIBERATE = faults.SAME_STEP, faults.THROUGH_TARGET
_LARGE = 1000.0  # rewards and values of this size drown SAC's entropy term
_LONG_EPISODES = 40  # a learner that counts episodes then gets about seven times the steps
_LIMITS = (
    "Passing does not prove the code right. This check cannot see exploration, which action a "
    "target takes, or whether a target network is ever refreshed."
)
_SHORT_TIME_LIMIT = (
    "The time limit was shortened here, so code that tells it by a fixed length must read "
    "`env.spec.max_episode_steps`."
)


def check_updates(
    run: Callable[[], object], *, deliberate: Iterable[str] = (), require_all: bool = False
) -> Verdict:
    """Run a torch learner for a few updates, and name the faults that its gradients show.

    While `run` is called, every Gymnasium id makes a stand-in with made-up episodes, and the
    networks' output layers are made to give numbers that we chose. The gradients then show the
    formula of the critic's target and of the actor's advantage. Nothing has to converge, and `run`
    is stopped by an exception once they have been read, or after 200,000 steps or 60 CPU-seconds.

    The learner learns nonsense here, so do not let it overwrite a checkpoint. The command
    `kobold check SCRIPT.py` runs a script in a scratch folder for that reason.

    Args:
        run: Builds a new agent and trains it, on environments that it makes by Gymnasium id. It
            may be called up to five times. An exception in it is raised as it is.
        deliberate: What your learner does on purpose, out of `bootstrap from the same step` and
            `gradient through the target`. Settings such as a reward scale need no declaration.
        require_all: Makes the verdict inconclusive if any fault could not be looked for.
    """
    __tracebackhide__ = True
    if not callable(run):
        raise ValueError(f"run must be a function that trains, not {type(run).__name__}")
    declared = checked_declarations(deliberate)
    if importlib.util.find_spec("torch") is None:
        evidence, n_steps = Evidence(), 0
        evidence.doubt(
            "torch is not installed, and this check reads torch code.", USE_CHECK_LEARNER
        )
    else:
        with gym_as_gymnasium():
            evidence, n_steps = _read(run)
    verdict = verdict_of(evidence, n_steps, declared)
    if require_all:
        verdict = with_unchecked_as_doubts(verdict)
    warn_of_unchecked(verdict)
    show_in_pytest(verdict)
    return verdict


def checked_declarations(deliberate: Iterable[str]) -> list[str]:
    """The declared names as a list, or an error if one cannot be declared."""
    declared = [deliberate] if isinstance(deliberate, str) else list(deliberate)
    for name in declared:
        if name not in DELIBERATE:
            raise ValueError(
                f"{name!r} cannot be declared as deliberate. Choose from "
                f"{' and '.join(map(repr, DELIBERATE))}. A discount, a reward scale, clipped "
                "rewards and an entropy bonus need no declaration in this check"
            )
    return declared


def _read(run: Callable[[], object]) -> tuple[Evidence, int]:
    """Attempt one setup after another, until one is conclusive or none is left."""
    __tracebackhide__ = True
    from .attempt import Attempt  # it imports torch

    deadline, setup = time.process_time() + CPU_SECONDS, Setup()
    outcome = Attempt(setup, deadline, may_enlarge=True).run(run)
    n_steps, may_enlarge = outcome.n_steps, True
    while (following := _next_setup(setup, outcome)) and time.process_time() < deadline:
        setup = following
        may_enlarge = may_enlarge and setup.magnitude != _LARGE
        try:
            outcome = Attempt(setup, deadline, may_enlarge).run(run)
        except (Exception, SystemExit):
            break  # it ran before, so the new setup is the cause, as when a size is hard-coded
        n_steps += outcome.n_steps
    return outcome.evidence, n_steps


def _next_setup(setup: Setup, outcome: "Outcome") -> Setup | None:
    if outcome.evidence.findings or not outcome.evidence.doubts:
        return None
    if outcome.is_unrecognised:
        return None if setup.signs else replace(setup, signs=True)
    if outcome.actor_layers is not None:
        return replace(setup, magnitude=_LARGE, actor_layers=outcome.actor_layers)
    if outcome.has_ended_itself and outcome.n_steps and setup.time_limit < _LONG_EPISODES:
        return replace(setup, time_limit=_LONG_EPISODES)
    if setup.magnitude == _LARGE:  # a Huber loss keeps only the sign of a large error
        return replace(setup, magnitude=Setup().magnitude)
    return None


def verdict_of(evidence: Evidence, n_steps: int, declared: Iterable[str] = ()) -> Verdict:
    """The verdict that the evidence gives."""
    findings, deliberate = [], []
    for fault in faults.FAULTS:
        if found := evidence.findings.get(fault):
            if fault in declared:
                deliberate.append(f"{fault}. {found.found}")
            else:
                findings.append(found)
    notes = []
    for part in (CRITIC, ADVANTAGE, ACTOR):
        if part in evidence.descriptions:
            notes.append(f"{part.capitalize()}: {evidence.descriptions[part]}.")
    limits = _LIMITS
    if faults.TRUNCATION in evidence.findings:
        limits = f"{_SHORT_TIME_LIMIT} {limits}"
    unchecked = {
        name: why for name, why in evidence.unchecked.items() if name not in evidence.findings
    }
    return Verdict(
        findings=tuple(findings),
        doubts=tuple(evidence.doubts),
        deliberate=tuple(deliberate),
        unchecked=unchecked,
        values=(),
        true_values=(),
        steps=n_steps,
        seed=0,
        steps_taken=n_steps,
        checked=tuple(name for name in faults.FAULTS if name in evidence.checked - set(unchecked)),
        settings=evidence.settings,
        notes=tuple(notes),
        limits=limits,
    )
