"""Values against rank, and energy against time."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..analysis import EnergyCurve
from ..support.checks import real_array
from .canvas import BLUE, GREEN, ORANGE, VERMILION, axes_or_new, require_result

Series = TypeVar("Series")
# More ranks than this are thinned out evenly: the curve is monotone, so nothing visible is lost.
_MOST_POINTS = 1 << 13


def _styled(series: Mapping[str, Series], name: str) -> Iterator[tuple[Series, dict[str, Any]]]:
    """Each series with its label, a colour and dashes, so that it survives printing in grey."""
    if not isinstance(series, Mapping) or not series:
        raise ValueError(f"{name} must be a dict from labels to {name}, with one entry or more")
    colours, dashes = cycle([BLUE, VERMILION, GREEN, ORANGE, "0.3"]), cycle(["-", "--", "-.", ":"])
    return (
        (entry, {"label": str(label), "color": next(colours), "linestyle": next(dashes)})
        for label, entry in series.items()
    )


def plot_values(values: Mapping[str, ArrayLike], ax: Axes | None = None) -> Axes:
    """Plot the values of all states in descending order, with the means inset (paper's Figure 1).

    Args:
        values: A dict from each curve's label to the values of all states, such as
            `solve(game).values`.
        ax: The axes to draw on.
    """
    series = [(real_array(table, "values"), style) for table, style in _styled(values, "values")]
    if any(table.ndim != 1 or not table.size for table, _ in series):
        raise ValueError("each entry of values must hold one number for each state")
    ax = axes_or_new(ax)
    height = min(0.4, 0.07 * len(series))
    inset = ax.inset_axes((0.62, 0.97 - height, 0.35, height))
    for place, (table, style) in enumerate(series):
        ranks = np.linspace(1, len(table), min(len(table), _MOST_POINTS)).round().astype(int)
        ax.plot(ranks, np.sort(table)[-ranks], drawstyle="steps-mid", **style)
        bars = inset.barh(place, table.mean(), color=style["color"], height=0.7)
        inset.bar_label(bars, fmt="%.3g", padding=2, fontsize="small")
    inset.set_yticks(range(len(series)), [style["label"] for _, style in series])
    inset.set_xlabel(r"$\langle V^* \rangle$", fontsize="small", labelpad=1)
    inset.tick_params(labelsize="small")
    inset.margins(x=0.25)
    inset.invert_yaxis()
    ax.set(xlabel="States, in order of value", ylabel="$V^*$")
    ax.margins(x=0.01)
    ax.legend(loc="lower left", frameon=False)
    return ax


def plot_energy(curves: Mapping[str, EnergyCurve], ax: Axes | None = None) -> Axes:
    """Plot the mean energy against the step, as in the paper's Figure 5.

    The band around each curve is one standard deviation between episodes.

    Args:
        curves: A dict from each curve's label to a result of `analysis.energy_curve`.
        ax: The axes to draw on.
    """
    series = list(_styled(curves, "curves"))
    for curve, _ in series:
        require_result(curve, EnergyCurve, "analysis.energy_curve")
    ax = axes_or_new(ax)
    for curve, style in series:
        steps = np.arange(len(curve.mean))
        ax.plot(steps, curve.mean, **style)
        low = np.maximum(curve.mean - curve.spread, curve.ground_energy)
        ax.fill_between(steps, low, curve.mean + curve.spread, fc=style["color"], alpha=0.18)
    for place, energy in enumerate({curve.ground_energy for curve, _ in series}):
        ax.axhline(energy, color="black", ls=":", lw=1, label=None if place else "Ground energy")
    ax.set(xlabel="Step $t$", ylabel="Energy $E$")
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax
