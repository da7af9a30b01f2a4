"""Maps over the temperature and the discount."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ..analysis import PhaseDiagram
from ..support.arrays import Floats
from .canvas import axes_or_new, require_result

_PHASES = {"Greedy, $S = +1$": "#dcebf5", "Wise, $S = -1$": "#eba36e"}


def _cell_edges(centres: Floats) -> Floats:
    """Cells meet halfway, and the outer ones stop at the last point that was solved."""
    if len(centres) == 1:
        return np.asarray(centres[0] + np.array([-0.01, 0.01]))
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _frame(diagram: PhaseDiagram, ax: Axes | None) -> tuple[Axes, Floats, Floats]:
    """Labelled axes and the cells' edges. T is logarithmic when it spans over a factor of 20."""
    require_result(diagram, PhaseDiagram, "analysis.phase_diagram")
    ax, temperatures = axes_or_new(ax), diagram.temperatures
    if 0 < 20 * temperatures[0] < temperatures[-1]:
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        rows = np.exp(_cell_edges(np.log(temperatures)))
    else:
        rows = _cell_edges(temperatures)
    ax.set(xlabel=r"Discount $\gamma$", ylabel="Temperature $T$")
    return ax, _cell_edges(diagram.gammas), rows


def plot_mean_values(
    diagram: PhaseDiagram, ax: Axes | None = None, *, vmax: float | None = None
) -> Axes:
    """Map the optimal expected return over temperature and γ, with contours (paper's Figure 2).

    Args:
        diagram: A result of `analysis.phase_diagram`.
        ax: The axes to draw on.
        vmax: The top of the colour scale, so that several maps can share one.
    """
    ax, columns, rows = _frame(diagram, ax)
    table = diagram.mean_values
    mesh = ax.pcolormesh(columns, rows, table, cmap="YlGnBu", vmin=0, vmax=vmax, rasterized=True)
    if min(table.shape) > 1 and np.ptp(table) > 0:
        levels = MaxNLocator(9, steps=[1, 2, 5]).tick_values(0, vmax or table.max())
        lines = ax.contour(
            diagram.gammas, diagram.temperatures, table, levels, colors="black", linewidths=0.6
        )
        for label in ax.clabel(lines, fmt="%g", fontsize="x-small"):
            label.set_bbox({"boxstyle": "round,pad=0.15", "fc": "white", "lw": 0, "alpha": 0.85})
            label.set(rotation=0, clip_on=False)
    ax.figure.colorbar(mesh, ax=ax, label=r"$\langle V^* \rangle$")
    return ax


def plot_phases(diagram: PhaseDiagram, ax: Axes | None = None) -> Axes:
    """Map where the game is greedy and where it is wise, over temperature and γ (Figure 3).

    Args:
        diagram: A result of `analysis.phase_diagram`.
        ax: The axes to draw on.
    """
    ax, columns, rows = _frame(diagram, ax)
    colours = ListedColormap(list(_PHASES.values()))
    ax.pcolormesh(columns, rows, diagram.wise, cmap=colours, vmin=0, vmax=1, rasterized=True)
    keys = [Patch(fc=colour, ec="0.4", lw=0.5, label=name) for name, colour in _PHASES.items()]
    ax.legend(handles=keys, loc="upper left", fontsize="small")
    return ax
