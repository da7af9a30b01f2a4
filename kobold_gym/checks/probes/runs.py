"""One call of the user's `train`: its share of the steps, its seed, and what it learnt."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ...policies.adapt import is_sb3
from ...support.arrays import Floats
from .activity import ACTIVITY
from .envs import Probe, TimeLimitIgnored
from .hypotheses import N_VALUES
from .learnt import Learnt
from .policy import N_CHOICES, correct_action_probs, progress_to_correct_action
from .seeding import seed_generators, seeded
from .tables import GAMMA, LOOPS, N_STATES

ALL_SHARES = 60  # the budget of steps is dealt out in this many shares
_BOOTSTRAP_GAMMA = 0.99  # so that a λ-return gets far enough along a loop to bootstrap
_STATES_TO_VALUE = {"choices": N_STATES, "values": N_VALUES, "bootstrap": max(LOOPS) + 1}
# A vector environment can spend 44% of its steps on resets, and those are not counted.
_LEAST_SHARE_OF_STEPS = 0.5
# One episode has at most 3 states, and this many steps do not stay in 3 states by chance.
_STATES_OF_ONE_EPISODE, _ENOUGH_TO_VARY = 3, 100
_NAN_NOTE = (
    "Many of a probe's episodes last one step. Standardising the returns of such an episode gives "
    "NaN, so standardise over many episodes."
)


@dataclass
class Run:
    """What one call of `train` did and learnt.

    Attributes:
        steps_taken: None if the steps could not be counted.
        n_states_visited: In how many states it took those steps.
        ignored_time_limit: Whether it stepped past a time limit, which ends the run unread.
        p_correct: The probability of the right action in each state, or how far a continuous
            action is toward it. None without a policy, or on a probe with no choices.
        values: Each state's value. None without a critic.
        has_action_values: Whether the critic values actions, and not only states.
        has_entropy_in_targets: Whether the learner is known to add entropy to its targets.
        faults_of_a_lost_normaliser: What a `VecNormalize` that was left behind could imitate.
    """

    probe: Probe
    steps_taken: int | None
    n_states_visited: int
    ignored_time_limit: bool
    p_correct: Floats | None = None
    values: Floats | None = None
    has_action_values: bool = False
    has_entropy_in_targets: bool = False
    faults_of_a_lost_normaliser: tuple[str, ...] = ()

    @property
    def stopped_early(self) -> bool:
        """Whether the learner chose to take far fewer steps than it was asked for."""
        if self.steps_taken is None or self.ignored_time_limit:
            return False
        return self.steps_taken < _LEAST_SHARE_OF_STEPS * self.probe.steps

    @property
    def replayed_one_episode(self) -> bool:
        """Whether every episode began in the same state, as it does if every reset has one seed."""
        if self.steps_taken is None or self.steps_taken < _ENOUGH_TO_VARY:
            return False
        return self.n_states_visited <= _STATES_OF_ONE_EPISODE


@dataclass
class Trainer:
    """Calls `train` on one probe after another, and keeps the runs."""

    train: Callable[[Probe], Any]
    budget: int
    seed: int
    actions: str
    progress: Callable[[str, float], object] | None
    runs: list[Run] = field(default_factory=list)

    @property
    def steps_asked(self) -> int:
        return sum(run.probe.steps for run in self.runs)

    @property
    def steps_taken(self) -> int | None:
        """The steps of all the runs, or None if those of any run could not be counted."""
        total = 0
        for run in self.runs:
            if run.steps_taken is None:
                return None
            total += run.steps_taken
        return total

    def train_on(self, name: str, shares: int) -> Run:
        """Train on a probe for some shares of the budget, and read the agent."""
        __tracebackhide__ = True
        gamma = _BOOTSTRAP_GAMMA if name == "bootstrap" else GAMMA
        probe = Probe(name, gamma, self.budget * shares // ALL_SHARES, self.seed, self.actions)
        if self.progress is not None:
            stage = f"training on the probe {name!r} for {probe.steps:,} steps"
            self.progress(stage, self.steps_asked / self.budget)
        where = f"on the probe {name!r} ({probe.env_id})"

        ACTIVITY.start()
        returned = None
        try:
            with seeded(self.seed):
                returned = self.train(probe)
        except (Exception, SystemExit) as error:
            if isinstance(error, TimeLimitIgnored):  # it may come from a worker process
                ACTIVITY.ignored_time_limit = True
            if not ACTIVITY.ignored_time_limit:
                error.add_note(f"This happened in your train function, {where}.")
                if re.search(r"\bnan\b", str(error), re.IGNORECASE):
                    error.add_note(_NAN_NOTE)
                raise
        run = Run(probe, ACTIVITY.steps_taken(), len(ACTIVITY.states), ACTIVITY.ignored_time_limit)
        self.runs.append(run)
        if run.ignored_time_limit:
            return run

        seed_generators(self.seed)  # so that sampling has the same noise on `choices` and `mirror`
        try:
            _read(returned, run)
        except (Exception, SystemExit) as error:
            error.add_note(f"This happened in reading what your train function returned {where}.")
            raise
        return run


def _read(returned: Any, run: Run) -> None:
    """Fill in what a run learnt."""
    name = run.probe.name
    learnt = Learnt.of(returned, is_continuous=run.probe.actions == "continuous")
    if learnt.policy is not None and name in ("choices", "mirror"):
        if learnt.is_continuous:
            run.p_correct = progress_to_correct_action(learnt.continuous_actions(N_CHOICES))
        else:
            run.p_correct = correct_action_probs(learnt.probabilities(N_CHOICES))
    if learnt.critic is not None and name in _STATES_TO_VALUE:
        run.values, run.has_action_values = learnt.values(_STATES_TO_VALUE[name])
    model = learnt.policy if learnt.critic is None else learnt.critic
    if is_sb3(model):
        from . import sb3_models

        run.has_entropy_in_targets = hasattr(model, "target_entropy")  # SAC and its relatives
        run.faults_of_a_lost_normaliser = sb3_models.faults_of_a_lost_normaliser(model)
