"""The rows of the recorded gradients, each with the rewards and values near its step."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from ....support.arrays import Array, Floats, Ints
from ..scenario import SHORT_EPISODES
from ..trace import NONE, Ending, Record, Tables, has_gradient

SEVERAL = 3  # rows must show a pattern before it is believed, since one or two may be a glitch
WINDOW = SHORT_EPISODES  # a row is read only if an ending is at most this many steps ahead

# The columns of `Rows.features`. Column REWARD + k is the reward k steps ahead, and column
# VALUE + k the value there. Both are 0 beyond the ending.
REWARD = 0
VALUE = REWARD + WINDOW
(
    PREVIOUS_REWARD,
    PREVIOUS_VALUE,
    EARLIER_REWARDS,  # the sum of those before the previous one
    NEXT_EPISODE_REWARD,
    NEXT_EPISODE_VALUE,
    NEXT_EPISODE_SECOND_VALUE,
    CONSTANT,
    N_FEATURES,
) = range(VALUE + WINDOW + 1, VALUE + WINDOW + 9)


class Kind(NamedTuple):
    """Steps with the same ending, and the same number of steps after them, share a formula."""

    ending: Ending
    distance: int


@dataclass(frozen=True)
class Rows:
    """Rows of gradients, each at a step, with what was known of its episode at the update."""

    ids: Ints
    updates: Ints
    batch_sizes: Ints  # how many rows the update had
    outputs: Floats
    gradients: Floats
    actions: Floats
    endings: Ints
    distances: Ints
    features: Floats

    def __len__(self) -> int:
        return len(self.ids)

    def where(self, chosen: Array) -> "Rows":
        """The rows that a mask or a list of indices selects."""
        parts = {part.name: getattr(self, part.name)[chosen] for part in fields(self)}
        return replace(self, **parts)

    def by_kind(self) -> dict[Kind, Ints]:
        """The indices of each kind's rows, nearest to their ending first."""
        found = {}
        for distance in range(WINDOW):
            for ending in Ending:
                chosen = np.flatnonzero((self.distances == distance) & (self.endings == ending))
                if len(chosen):
                    found[Kind(ending, distance)] = chosen
        return found

    def distinct(self) -> "Rows":
        """The first row of each step and kind. A step that is learnt from again adds nothing."""
        keys = (self.ids * len(Ending) + self.endings) * WINDOW + self.distances
        return self.where(np.sort(np.unique(keys, return_index=True)[1]))

    def with_gradient(self) -> "Rows":
        """The rows that the loss has not masked."""
        return self.where(has_gradient(self.gradients))


def rows_of(records: Sequence[Record], tables: Tables) -> Rows:
    """The rows of these records in which a step was taken, and which are near an ending."""
    lengths = [len(record.ids) for record in records]
    ids = np.concatenate([record.ids for record in records])
    updates = np.repeat([record.update for record in records], lengths)
    clocks = np.repeat([record.clock for record in records], lengths)
    gradients = np.concatenate([record.gradients for record in records])
    in_loss = gradients.any(axis=1)
    batch_sizes = np.bincount(updates, weights=in_loss)[updates].astype(np.int64)

    def known(later: Ints) -> Ints:
        """These observations, or NONE for one that was shown after the update."""
        return np.where(later < clocks, later, NONE)

    features = np.zeros((len(ids), N_FEATURES))
    features[:, VALUE] = tables.values[ids]
    distances, last = np.full(len(ids), -1), ids
    for k in range(WINDOW + 1):
        following = known(tables.successors[last])
        goes_on = (following != NONE) & (tables.endings[last] != Ending.TERMINATION)
        if k < WINDOW:
            features[goes_on, REWARD + k] = tables.rewards[last[goes_on]]
            features[goes_on, VALUE + k + 1] = tables.values[following[goes_on]]
        distances += goes_on
        last = np.where(goes_on, following, last)

    previous = tables.predecessors[ids]
    next_start = known(tables.next_starts[last])
    next_second = known(tables.successors[next_start])
    features[:, PREVIOUS_REWARD] = tables.rewards[previous]
    features[:, PREVIOUS_VALUE] = tables.values[previous]
    features[:, EARLIER_REWARDS] = tables.earlier_rewards[previous]
    features[:, NEXT_EPISODE_REWARD] = np.where(next_second == NONE, 0, tables.rewards[next_start])
    features[:, NEXT_EPISODE_VALUE] = tables.values[next_start]
    features[:, NEXT_EPISODE_SECOND_VALUE] = tables.values[next_second]
    features[:, CONSTANT] = 1

    rows = Rows(
        ids=ids,
        updates=updates,
        batch_sizes=np.maximum(batch_sizes, 1),
        outputs=np.concatenate([record.outputs for record in records]),
        gradients=gradients,
        actions=tables.actions[ids],
        endings=tables.endings[last],
        distances=distances,
        features=features,
    )
    return rows.where((ids != NONE) & (distances >= 0) & (distances < WINDOW))
