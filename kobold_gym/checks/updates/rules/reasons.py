"""In words: why nothing was read, or why one return was not, and what to try."""

from ..estimates.reading import Obstacle, Reading
from ..estimates.unread import Unread, Why
from ..scenario import N_SIGNS, Scenario
from ..trace import Observations, Stop, Trace
from .formulas import place, spell
from .results import CRITIC, NotChecked

BY_TRAINING = (
    "To check it by training instead, write a function `train(probe)` in a new file, and run "
    "`kobold check NEW_FILE.py:train`."
)
LESS_NOISE = f"Turn off anything that weighs or rescales single steps. {BY_TRAINING}"
TRAIN_LONGER = "Let it train for a few thousand steps, with a shorter warm-up if it has one."
CHECK_AGAIN = "Change that, and check again."
DETACH = "Detach the target, and check again."
HIDDEN_TIME_LIMIT = NotChecked(
    "its wrappers may tell it of a time limit in a way of their own, and it could not be read with "
    "them running",
    f"Let it read `terminated` and `truncated` as `step` returns them. {BY_TRAINING}",
)
_OTHER_ACTIONS = (
    f"Pass the network's own actions to `step`, and change them in a wrapper. {BY_TRAINING}"
)
_WITH_VECTORS = "Check it on an environment whose observations are vectors, such as CartPole."
_OWN_DESIGN = """\
Put the game behind a class like this one, and train on that:

    class Game(gymnasium.Env):
        observation_space = gymnasium.spaces.Box(-np.inf, np.inf, (N_INPUTS,))
        action_space = gymnasium.spaces.Discrete(N_ACTIONS)

        def reset(self, *, seed=None, options=None):
            self.game = YourGame()
            return self.game.observe(), {}

        def step(self, action):
            reward, is_over = self.game.play(action)
            return self.game.observe(), reward, is_over, False, {}"""
# The reason, the advice, and whether further updates may help.
_UNREAD = {
    Why.FEW_STEPS: ("the {part} was trained on too few steps to be read", TRAIN_LONGER, True),
    Why.NOISE: ("the {part} has too much noise to be read", LESS_NOISE, True),
    Why.STANDARDISED: (
        "the {part} is standardised in each update, and follows no λ-return",
        "Turn the standardising off, and check again.",
        True,
    ),
    Why.NO_REWARD: (
        "no reward has a clear weight in the {part}",
        f"Let it learn from the environment's own rewards. {BY_TRAINING}",
        True,
    ),
    Why.COSTS: (
        "the critic learns the negative of the rewards, which is right only if the policy "
        "minimises its values",
        f"See that it does, or correct the reward's sign. {BY_TRAINING}",
        False,
    ),
    Why.STARTS_EARLY: ("the {part} starts with the reward of the step before", CHECK_AGAIN, False),
    Why.STARTS_LATE: ("the {part} starts with the reward of the step after", CHECK_AGAIN, False),
    Why.SAME_FOR_BATCH: ("the {part} is the same for every row of a batch", CHECK_AGAIN, False),
    Why.MIXED: (
        "one call of the critic gives both the values and their targets, so the gradient through "
        "the target hides its formula",
        DETACH,
        False,
    ),
    Why.UNRELATED: ("the advantage follows none of its step's rewards", CHECK_AGAIN, False),
    Why.UNKNOWN_ACTIONS: (
        "with Discrete observations, an actor can be read only if it has three or more discrete "
        "actions",
        _WITH_VECTORS,
        False,
    ),
    Why.ACTS_LATE: (
        "the {part} starts with the reward of the step after, which is right only if the learner "
        "acts on delayed observations",
        "If it does, move the delay into a wrapper. If not, store each reward one step later.",
        False,
    ),
    Why.ACTIONS_UNTESTED: (
        "the {part} fits only if the learner changes its actions before `step`, and it stopped "
        "before its actions were seen to follow the network",
        TRAIN_LONGER,
        False,
    ),
    Why.UNKNOWN_DIRECTION: (
        "the {part} has the sign of an objective to maximise, and no torch optimiser shows which "
        "way the weights move",
        BY_TRAINING,
        True,
    ),
    Why.OTHER_ACTIONS: (
        "the actions that reach the environment do not follow the network's outputs",
        _OTHER_ACTIONS,
        False,
    ),
}


def not_read(part: str, unread: Unread) -> NotChecked:
    """The result of any check that needs a return which could not be read."""
    if unread.target is not None:
        kind, weights = unread.target.kind, unread.target.significant()
        name = "target − V[t]" if part == CRITIC else part
        return NotChecked(
            f"no discount could be read in the {part}. {place(kind)}: {name} = "
            + spell(weights, kind),
            "See that it bootstraps from the next observation, and turn off any normalising of "
            f"its values. {BY_TRAINING}",
            needs_more=True,
        )
    reason, advice, needs_more = _UNREAD[unread.why]
    name = "critic's target" if part == CRITIC else part
    return NotChecked(reason.format(part=name), advice, needs_more)


def nothing_read(reading: Reading) -> NotChecked:
    """The result of every check, if the reading has an obstacle."""
    run, environment = reading.trace.run, reading.trace.environment
    match reading.obstacle:
        case Obstacle.LEARNER_RAISED:
            return NotChecked(f"it {run.message}", BY_TRAINING)
        case Obstacle.NO_ANSWER:
            advice = "See that it does not wait for input, or for another process."
            return NotChecked(f"it {run.message}", f"{advice} {BY_TRAINING}")
        case Obstacle.UNREADABLE_ENVIRONMENT:
            return NotChecked(
                run.message, _OWN_DESIGN if environment.has_own_design else BY_TRAINING
            )
        case Obstacle.OTHER_SCENARIO:
            return NotChecked("it needs more attempts than this check makes", BY_TRAINING)
        case Obstacle.NO_STEPS if run.has_children:
            return NotChecked(
                "its environments are stepped in other processes",
                "Keep them in the script's own process, as `DummyVecEnv` does in place of "
                f"`SubprocVecEnv`. {BY_TRAINING}",
            )
        case Obstacle.NO_STEPS if run.n_optimiser_steps:
            return NotChecked(
                "it made updates, but called no `step` that returns Gymnasium's values or Gym's, "
                "so its game may have a design of its own",
                _OWN_DESIGN,
            )
        case Obstacle.NO_STEPS:
            return NotChecked(
                "it ended without an update, or a step in an environment",
                f"Give it the arguments that make it train, after `--`. {BY_TRAINING}",
            )
        case Obstacle.NO_TORCH if run.other_framework:
            reason = f"it uses {run.other_framework}, and this check reads only torch"
            return NotChecked(reason, BY_TRAINING)
        case Obstacle.NO_TORCH:
            return NotChecked(f"it ran no torch module in {run.n_steps:,} steps", BY_TRAINING)
        case Obstacle.UNRECOGNISED if run.has_repeated_rows:
            return NotChecked(
                "a network gives several rows for each observation, as the quantiles of a "
                "distributional critic do, which this check cannot read",
                BY_TRAINING,
            )
        case Obstacle.UNRECOGNISED if environment.observations == Observations.PICTURES:
            return NotChecked(
                "its networks do not receive the pictures in a form that can be recognised, as "
                "when they are subtracted, merged, or smaller than 42 pixels",
                f"Move that change into a `gymnasium.Wrapper`. {BY_TRAINING}",
            )
        case Obstacle.UNRECOGNISED:
            return NotChecked(
                "its networks do not receive the observations in a form that can be recognised",
                f"Move any change of the observations into a `gymnasium.Wrapper`. {BY_TRAINING}",
            )
        case Obstacle.NO_UPDATE:
            reason = f"it made no update in {run.n_steps:,} steps"
            reason += ", and then ended" if run.stop == Stop.LEARNER_ENDED else ""
            advice = "The rewards here are made up, so it must not wait for a particular one."
            return NotChecked(reason, f"{TRAIN_LONGER} {advice} {BY_TRAINING}")
        case Obstacle.NOT_FINITE:
            return NotChecked(
                "a gradient was NaN or infinite",
                "Find where the loss stops being finite, as it does if the returns of a very "
                f"short episode are standardised. {BY_TRAINING}",
            )
        case Obstacle.RANDOM_TARGETS:
            return NotChecked(
                "its targets have a random term that hides their formula", BY_TRAINING
            )
        case Obstacle.SKIPS_STEPS:
            return NotChecked(
                "it learns from only some steps of each episode, as if it repeated its actions",
                f"Move the repeating into a `gymnasium.Wrapper`, and check again. {BY_TRAINING}",
                needs_more=True,
            )
    reason = "no layer's gradient is that of a value or a policy that follows the rewards"
    return NotChecked(reason + unknown_outputs(reading.trace), BY_TRAINING, bool(reading.records))


def failed_again(trace: Trace, earlier: Scenario) -> NotChecked:
    """That a later attempt failed, with what was different about it."""
    scenario, advice = trace.scenario, BY_TRAINING
    if scenario.signs != earlier.signs:
        change = f"with observations of {N_SIGNS} numbers that survive normalising"
        advice = f"Take their size from `env.observation_space`, if it is hard-coded. {advice}"
    elif scenario.time_limit != earlier.time_limit:
        change = f"with episodes of up to {scenario.time_limit} steps"
    elif scenario.torchscript != earlier.torchscript:
        change = "with TorchScript switched on"
    else:
        change = f"with rewards of ±{scenario.magnitude:g}"
    return NotChecked(f"when it was run again, {change}, it {trace.run.message}", advice)


def unknown_outputs(trace: Trace) -> str:
    """A further sentence, with no full stop, if a network ends in a layer of another size."""
    known, n_actions = trace.environment.output_widths(), trace.environment.n_actions
    for layer in trace.layers:
        if layer.is_trained and not layer.is_hidden and layer.width not in known | {0}:
            text = f". One of its networks ends in a layer of {layer.width} outputs"
            if not n_actions or layer.width % n_actions == 0:
                text += ", as a distributional critic does, which this check cannot read"
            return text
    return ""
