"""`check_updates`: the script check on a function, in the caller's own process."""

import importlib.util
import warnings
from collections.abc import Callable, Iterable

from ..verdict import Verdict, show_in_pytest, warn_of_unchecked, with_unchecked_as_doubts
from .driver import RunAttempt, drive
from .estimates.reading import Obstacle
from .judgement import checked_declarations, unread_verdict, verdict_of
from .rules.reasons import BY_TRAINING
from .rules.results import NotChecked
from .scenario import Order, Scenario
from .trace import Ask, Trace

_STILL_IN_USE = (
    "check_updates trained networks that still exist ({}) on made-up episodes. Their weights have "
    "been put back, but an optimiser or a replay buffer that still exists holds nonsense now. Make "
    "those anew, or build the whole agent inside `run`"
)


def check_updates(
    run: Callable[[], object], *, deliberate: Iterable[str] = (), require_all: bool = False
) -> Verdict:
    """Run a torch learner for a few updates, and name the faults that its gradients show.

    While `run` is called, every environment plays made-up episodes after its first step,
    and the networks' output layers are made to give numbers that we chose. The gradients then show
    the formula of the critic's target and of the actor's advantage. Nothing has to converge, and
    `run` is stopped by an exception once they have been read, or after 200,000 steps or 60
    CPU-seconds. The environments that it made are then closed.

    The learner learns nonsense here, so do not let it overwrite a checkpoint. The command
    `kobold check SCRIPT.py` runs a script in a scratch folder for that reason. A network that
    outlives the check, as in a notebook, gets its weights back, with a warning.

    Args:
        run: Builds a new agent and trains it. It may be called up to five times. An exception
            that no later call gets round is raised as it is.
        deliberate: The names of the faults that your learner has on purpose. They are reported,
            but do not count. Settings such as a reward scale need no declaration.
        require_all: Makes the verdict inconclusive if any fault could not be looked for.
    """
    __tracebackhide__ = True
    if not callable(run):
        raise ValueError(f"run must be a function that trains, not {type(run).__name__}")
    declared = checked_declarations(deliberate)
    if importlib.util.find_spec("torch") is None:
        reason = "torch is not installed, and this check reads torch code"
        return unread_verdict(NotChecked(reason, BY_TRAINING))
    from .capture.attempt import Attempt
    from .capture.live import LiveNetworks

    errors: dict[Trace, BaseException] = {}

    def run_attempt(scenario: Scenario, order: Order, ask: Ask) -> Trace:
        attempt = Attempt(scenario, order, ask)
        trace = attempt.run(run)
        if attempt.error is not None:
            errors[trace] = attempt.error
        return trace

    networks = LiveNetworks()
    try:
        verdict = verdict_by_attempts(run_attempt, declared, require_all)
        if isinstance(verdict, Trace):
            raise errors[verdict]
    finally:
        errors.clear()  # their tracebacks hold the learner's networks
        if names := networks.restore():
            warnings.warn(_STILL_IN_USE.format(", ".join(names)), stacklevel=2)
    warn_of_unchecked(verdict)
    show_in_pytest(verdict)
    return verdict


def verdict_by_attempts(
    run_attempt: RunAttempt, declared: list[str], require_all: bool
) -> Verdict | Trace:
    """The verdict, or the trace of an attempt whose error no other attempt got round."""
    judgement, n_steps = drive(run_attempt)
    if judgement.reading.obstacle == Obstacle.LEARNER_RAISED:
        return judgement.reading.trace
    verdict = verdict_of(judgement, n_steps, declared)
    return with_unchecked_as_doubts(verdict) if require_all else verdict
