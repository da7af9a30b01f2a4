"""Why the return of a critic or an actor could not be read."""

from dataclasses import dataclass
from enum import Enum, auto

from .targets import Target


class Why(Enum):
    """What stood in the way."""

    FEW_STEPS = auto()
    NOISE = auto()
    STANDARDISED = auto()  # in each update, and it is no λ-return
    NO_REWARD = auto()  # has a clear weight
    NO_DISCOUNT = auto()  # between 0 and 1 fits
    COSTS = auto()  # the values follow the negative of the rewards
    STARTS_EARLY = auto()  # with the reward before the step's own
    STARTS_LATE = auto()  # with the one after it
    SAME_FOR_BATCH = auto()  # all the rows of an update share one target
    MIXED = auto()  # one call gives both the values and their targets, with gradients
    UNRELATED = auto()  # the actor's gradient follows none of its step's rewards
    UNKNOWN_ACTIONS = auto()  # neither a row's observation nor its gradient tells its action
    # A premise of the reading does not hold, or has not been seen to.
    ACTS_LATE = auto()  # it may act on an earlier observation than the newest
    UNKNOWN_DIRECTION = auto()  # the weights may move up the gradient, and not down it
    ACTIONS_UNTESTED = auto()  # the actions have not yet been seen to follow the network
    OTHER_ACTIONS = auto()  # they were seen not to


@dataclass(frozen=True)
class Unread:
    """A return that could not be read. For `NO_DISCOUNT`, one formula and the γ that it gives."""

    why: Why
    target: Target | None = None
    gamma: float = 0.0
    is_exact: bool = False
