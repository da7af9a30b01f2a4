"""The last step of an episode that was truncated at the real time limit, and not at our short one.

A learner may tell a time limit by a length that it has hard-coded. It then bootstraps only there.
"""

from collections.abc import Iterable

import numpy as np

from ..scenario import Stage
from ..trace import Trace
from .critics import Critic
from .heads import errors_of
from .returns import Return
from .rows import VALUE, rows_of


def bootstraps_at_real_limit(critics: Iterable[Critic], trace: Trace) -> list[float]:
    """The share of a right bootstrap there, for each critic in which it could be read."""
    shares = [_share_of_bootstrap(critic, trace) for critic in critics]
    return [share for share in shares if share is not None]


def _share_of_bootstrap(critic: Critic, trace: Trace) -> float | None:
    """The share of a right bootstrap that those steps add to the formula at the short limit.

    None if the critic was not seen to learn from one, or if its gradients have no known scale.
    """
    found, first = critic.target, critic.use.records[0]
    records = [
        trace.as_descent(record)
        for record in trace.records
        if record.stage == Stage.REAL_LIMIT
        and (record.layer, record.site) == (first.layer, first.site)
    ]
    if not records or not isinstance(found, Return) or found.fit.factors is None:
        return None
    rows = rows_of(records, trace.tables).with_gradient()
    rows = rows.where(np.isin(rows.ids, trace.run.real_limit_steps))
    # Where the factors do not vary, the formulas hold the batch's size.
    usual_size = 1 if np.ptp(found.fit.factors) else np.median(critic.rows.batch_sizes)
    is_sum = not np.ptp(found.fit.factors) and np.ptp(critic.rows.batch_sizes)
    signals = errors_of(rows) * (1 if is_sum else rows.batch_sizes / usual_size)
    weight = found.rule.gamma * found.unit / (found.reward_scale or 1.0)
    shares = (signals - found.fit.predict(rows)) / (weight * rows.features[:, VALUE + 1])
    shares = shares[np.isfinite(shares)]
    return float(np.median(shares)) if len(shares) else None
