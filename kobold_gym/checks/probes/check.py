"""`check_learner`: which probes to train on, and what their results add up to."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from ...policies.outputs import PolicyError
from ...support.arrays import Floats
from ...support.checks import whole_number
from .. import faults
from ..faults import Doubt, Finding, finding
from ..verdict import Verdict, show_in_pytest, warn_of_unchecked, with_unchecked_as_doubts
from .critic import bonus, bootstrapped_share, describe, is_standardised, judge_critic
from .envs import Probe
from .hypotheses import Fit, true_values
from .policy import has_improved, judge_policy
from .runs import ALL_SHARES, Run, Trainer
from .tables import ACTION_KINDS, LOSE, N_IMMEDIATE, WIN

STEPS = 60_000
DELIBERATE = (faults.SCALED, faults.CLIPPED, faults.DISCOUNT, faults.ENTROPY)
_LOOKED_FOR = (*faults.PROBED, faults.IGNORED)
_LIMITS = (
    "Passing does not prove the code right. This check sees only the values and the policy that "
    "training arrives at. So it can miss a fault that is only in the advantage, in PPO's clipping, "
    "at the end of a rollout or in the optimiser's step. For a torch learner, "
    "`kobold check SCRIPT.py` looks for those."
)
# Shares of the budget. `mirror` gets as many as `choices`, and `bootstrap` what is left. That is
# less than `values` gets, so a learner that bootstraps there had the time to do so on `values` too.
_CHOICES_SHARES, _VALUES_SHARES = 12, 32
# Without bootstrapping, the leads of `bootstrap` get none of their loops' value. This share of it
# is more than a network's noise, and less than a λ-return with λ = 0.95 passes on.
LEAST_BOOTSTRAPPED_SHARE = 0.2
# Above this fitted scale, the values of steps that end an episode have stopped rising from 0.
_CONVERGED_SCALE = 0.9
# A critic that has learnt this share of a reward on `choices` shows that training got under way.
_LEAST_LEARNT_REWARD = 0.4
# A choice is worth 0 to a random policy and 1 to the best. Over half way, the critic has followed.
_LEAST_LEARNT_GAIN = 0.5


def check_learner(
    train: Callable[[Probe], Any],
    *,
    deliberate: Iterable[str] = (),
    steps: int = STEPS,
    seed: int = 0,
    progress: Callable[[str, float], object] | None = None,
    actions: str = "discrete",
    require_all: bool = False,
) -> Verdict:
    """Train your RL code on environments with known values, and name the bugs that this shows.

    In a test, write `assert kobold_gym.check_learner(train, require_all=True)`. Passing does not
    prove the code right.

    Args:
        train: Trains a new agent on the `Probe` that it is given, and is called up to four times.
            It returns `policy, critic`, with None for one that it lacks, or a Stable-Baselines3
            model, or `from_q_values(f)`. A policy maps a batch of observations to actions or to
            their probabilities, and a critic maps it to state values or to action values. An
            exception in `train` is raised as it is, with a note that names the probe.
        deliberate: What your learner does on purpose, out of `rewards scaled`, `rewards clipped`,
            `wrong discount` and `entropy bonus`. n-step and λ-returns need no declaration.
        steps: The most environment steps to ask for, over all the probes.
        seed: Becomes `probe.seed`. It also seeds the global generators of Python, NumPy and torch
            before each call of `train`.
        progress: Called as `progress(stage, fraction_done)` before each call of `train`.
        actions: `discrete` or `continuous`. A continuous policy gives actions in the environment's
            units, and its critic may take `(observations, actions)`.
        require_all: Whether a fault that could not be looked for makes the verdict inconclusive.
            Otherwise such a verdict can pass, with a warning.
    """
    __tracebackhide__ = True
    if not callable(train):
        raise ValueError(f"train must be a function of a probe, not {type(train).__name__}")
    if actions not in ACTION_KINDS:
        raise ValueError(f"actions must be 'discrete' or 'continuous', not {actions!r}")
    declared = [deliberate] if isinstance(deliberate, str) else list(deliberate)
    if unknown := [name for name in declared if name not in DELIBERATE]:
        raise ValueError(
            f"{unknown[0]!r} cannot be declared as deliberate. Choose from "
            f"{', '.join(map(repr, DELIBERATE))}. n-step and λ-returns need no declaration"
        )
    if whole_number(seed, "seed", 0) >= 2**32:
        raise ValueError(f"seed must be less than 2^32, not {seed}")
    trainer = Trainer(train, whole_number(steps, "steps", ALL_SHARES), int(seed), actions, progress)
    verdict = _check(trainer, declared)
    if require_all:
        verdict = with_unchecked_as_doubts(verdict)
    warn_of_unchecked(verdict)
    show_in_pytest(verdict)
    return verdict


@dataclass
class _Evidence:
    """What the runs have shown so far. `fit` is the critic's best fit, if that is certain."""

    results: list[Finding | Doubt] = field(default_factory=list)
    unchecked: dict[str, str] = field(default_factory=dict)
    deliberate: tuple[str, ...] = ()
    values: tuple[float, ...] = ()
    fit: Fit | None = None

    def skip_critic(self, reason: str) -> None:
        """Note that the faults which show in a critic's values were not looked for."""
        for fault in faults.PROBED:
            if fault != faults.NO_IMPROVEMENT:
                self.unchecked[fault] = reason


def _check(trainer: Trainer, deliberate: list[str]) -> Verdict:
    __tracebackhide__ = True
    evidence = _Evidence()
    choices = trainer.train_on("choices", _CHOICES_SHARES)
    if choices.has_entropy_in_targets:
        deliberate = [*deliberate, faults.ENTROPY]
    if choices.values is None:
        reason = "train returned no critic, or a recurrent one"
        evidence.skip_critic(reason)
        evidence.unchecked[faults.IGNORED] = reason  # only the critic's probe has a time limit
    else:
        _check_critic(trainer, choices, deliberate, evidence)
    _check_policy(trainer, choices, evidence)

    results = _allowing_for_a_lost_normaliser(evidence.results, choices)
    findings = [result for result in results if isinstance(result, Finding)]
    doubts = [result for result in results if isinstance(result, Doubt)]
    return Verdict(
        findings=tuple(findings),
        doubts=tuple(_with_general_advice(doubts, trainer.runs)),
        deliberate=evidence.deliberate,
        unchecked=evidence.unchecked,
        checked=tuple(fault for fault in _LOOKED_FOR if fault not in evidence.unchecked),
        values=evidence.values,
        true_values=tuple(true_values().tolist()),
        steps=trainer.steps_asked,
        seed=trainer.seed,
        steps_taken=trainer.steps_taken,
        limits=_LIMITS,
    )


def _check_critic(
    trainer: Trainer, choices: Run, deliberate: list[str], evidence: _Evidence
) -> None:
    __tracebackhide__ = True
    run = trainer.train_on("values", _VALUES_SHARES)
    if run.ignored_time_limit:
        expected = "After a step that returns `truncated=True`, the environment is reset."
        evidence.results.append(finding(faults.IGNORED, expected, "It was stepped again."))
        evidence.skip_critic("training stopped at the first time limit")
        return
    values = _required(run.values)

    def has_bootstrapped(fit: Fit) -> bool:
        __tracebackhide__ = True
        is_standard = faults.SCALED in deliberate and is_standardised(values)
        has_stopped_rising = fit.scale > _CONVERGED_SCALE or is_standard
        if has_stopped_rising and _values_its_own_progress(choices, fit):
            return True
        shares_left = ALL_SHARES - _VALUES_SHARES - _CHOICES_SHARES
        if _needs_mirror(choices):
            shares_left -= _CHOICES_SHARES
        bootstrap = trainer.train_on("bootstrap", shares_left)
        # Its episodes are longer, so a learner that counts episodes trains for longer there.
        if run.stopped_early and (bootstrap.steps_taken or 0) > (run.steps_taken or 0):
            return False
        return bootstrapped_share(_required(bootstrap.values)) > LEAST_BOOTSTRAPPED_SHARE

    results, evidence.fit = judge_critic(values, deliberate, has_bootstrapped)
    evidence.results += results
    evidence.values = tuple(values.tolist())
    if evidence.fit is not None:
        evidence.deliberate = _declared(evidence.fit, values, deliberate)


def _check_policy(trainer: Trainer, choices: Run, evidence: _Evidence) -> None:
    __tracebackhide__ = True
    fit = evidence.fit
    if choices.p_correct is None:
        evidence.unchecked[faults.NO_IMPROVEMENT] = "train returned no policy"
        return
    if not _needs_mirror(choices):
        return
    if fit is not None and (fit.hypothesis.delay != 0 or fit.scale < 0):
        evidence.unchecked[faults.NO_IMPROVEMENT] = "no policy can improve on such rewards"
        return

    if choices.values is None:
        was_cut_short = choices.stopped_early or choices.replayed_one_episode
        has_trained = trainer.budget >= STEPS and not was_cut_short
    elif fit is None:
        has_trained = False
    else:
        has_trained = _learnt_reward(choices.values) / fit.scale > _LEAST_LEARNT_REWARD
    p_mirrored = _required(trainer.train_on("mirror", _CHOICES_SHARES).p_correct)
    is_continuous = trainer.actions == "continuous"
    evidence.results.append(judge_policy(choices.p_correct, p_mirrored, has_trained, is_continuous))


def _needs_mirror(choices: Run) -> bool:
    if choices.p_correct is None:
        return False
    return not has_improved(choices.p_correct, choices.probe.actions == "continuous")


def _required(part: Floats | None) -> Floats:
    if part is None:
        raise PolicyError("train must return the same parts, policy and critic, for every probe")
    return part


def _allowing_for_a_lost_normaliser(
    results: list[Finding | Doubt], choices: Run
) -> list[Finding | Doubt]:
    """Turn into a doubt whatever a `VecNormalize` that was left behind could have caused."""
    imitated = choices.faults_of_a_lost_normaliser
    kept: list[Finding | Doubt] = []
    for result in results:
        if isinstance(result, Finding):
            is_explained = result.fault in imitated
        else:
            is_explained = imitated == faults.PROBED
        if not is_explained:
            kept.append(result)
    if len(kept) == len(results):
        return results
    doubt = Doubt(
        "What the model learnt is not in the probe's units. It may have been trained behind a "
        "VecNormalize, and no longer have it.",
        "Return the model that `learn` returned, or load it with "
        "`env=VecNormalize.load(statistics_path, env)`. If only its rewards were scaled, you can "
        f"instead declare {faults.SCALED!r} as deliberate.",
    )
    return [doubt, *kept]


def _with_general_advice(doubts: list[Doubt], runs: list[Run]) -> list[Doubt]:
    """Say first if the learner saw too little, and otherwise point a torch learner further."""
    if not doubts:
        return doubts
    for run in runs:
        if run.replayed_one_episode:
            replayed = Doubt(
                f"On the probe {run.probe.name!r}, the learner saw only the states of one episode.",
                "Reset the environment after every episode, and pass a seed only to the first "
                "`reset`. The same seed gives the same episode.",
            )
            return [replayed, *doubts]
        if run.stopped_early:
            stopped = Doubt(
                f"The learner took only {run.steps_taken:,} of the {run.probe.steps:,} steps that "
                f"it was asked for on the probe {run.probe.name!r}.",
                "Train until `probe.steps` steps have been taken. A loop that counts episodes ends "
                "too soon, because a probe's episodes are very short. Raising `steps` does not "
                "help a learner that ignores it.",
            )
            return [stopped, *doubts]
    if "torch" not in sys.modules:
        return doubts
    advice = (
        f"{doubts[0].advice} If the learner uses torch, run `kobold check SCRIPT.py`, which reads "
        "its updates and needs nothing to converge."
    )
    return [replace(doubts[0], advice=advice), *doubts[1:]]


def _learnt_reward(values: Floats) -> float:
    """What the critic on `choices` makes of a reward of 1."""
    return float(values[WIN] - values[LOSE]) / 2


def _values_its_own_progress(choices: Run, fit: Fit) -> bool:
    """Whether a critic of states was still trained after the policy had improved.

    That takes several rounds of learning, which is all that a Monte Carlo critic can show. A critic
    of actions could do it with a target network that was never refreshed.
    """
    if choices.values is None or choices.has_action_values:
        return False
    gain = choices.values[:N_IMMEDIATE].mean() - choices.values[[WIN, LOSE]].mean()
    return bool(gain > _LEAST_LEARNT_GAIN * max(fit.scale, _learnt_reward(choices.values)))


def _declared(fit: Fit, values: Floats, deliberate: list[str]) -> tuple[str, ...]:
    """A sentence on what was found of each choice that the user declared."""
    found = []
    for fault in fit.hypothesis.faults:
        if fault in deliberate:
            first_sentence = describe(fault, fit, values).found.partition(". ")[0]
            found.append(f"{first_sentence}.")
    if faults.ENTROPY in deliberate:
        found.append(f"About {bonus(fit):.2f} is added to each step's reward.")
    return tuple(found)
