"""An episode as an image. Nothing here touches pyplot, so it needs no display."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PatchCollection, PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ..support.arrays import Array
from . import palette
from .episode import Episode
from .layout import RADIUS, Diagram, Mosaic

_ARROW = RADIUS * np.array([[0.0, -0.58], [0.5, 0.36], [-0.5, 0.36]])
_DASHED = (0, (1.2, 0.7))
_LEAST_SPAN = 3.2  # keeps a lone spin from filling the picture


class Board:
    """The spins on one pair of axes, with a ring round the latest attempt and its outcome below."""

    def __init__(self, axes: Axes, layout: Diagram | Mosaic) -> None:
        self._axes, self._layout = axes, layout
        axes.set_axis_off()
        self._ring = Circle((0, 0), 1.32 * RADIUS, fill=False, lw=2.5, zorder=4, clip_on=False)
        self._ring.set_path_effects([withStroke(linewidth=5, foreground="white")])
        axes.add_patch(self._ring)
        self._caption = axes.text(
            0.5, -0.02, "", transform=axes.transAxes, ha="center", va="top", size=12
        )
        if isinstance(layout, Mosaic):
            colours = ListedColormap([palette.DOWN, "white", palette.UP])
            self._cells = axes.imshow([[0]], colours, vmin=-1, vmax=1)
        else:
            self._add_diagram(layout)

    def _add_diagram(self, layout: Diagram) -> None:
        self._lines = LineCollection(
            list(layout.lines),
            linewidths=3 * layout.weights,
            linestyles=[_DASHED if strength > 0 else "-" for strength in layout.strengths] or "-",
            zorder=1,
        )
        discs = [Circle(point, RADIUS) for point in layout.points]
        self._discs = PatchCollection(discs, edgecolors="none", zorder=2)
        self._arrows = PolyCollection([], facecolors="white", edgecolors="none", zorder=3)
        for collection in (self._lines, self._discs, self._arrows):
            self._axes.add_collection(collection, autolim=False)
        x, y = np.array(layout.size) / 2
        across, down = np.maximum(layout.size, _LEAST_SPAN) / 2
        self._axes.set(xlim=(x - across, x + across), ylim=(y + down, y - down), aspect="equal")

    def show(self, spins: Array, episode: Episode) -> None:
        """Bring the board up to date."""
        layout, spin = self._layout, episode.spin
        if isinstance(layout, Mosaic):
            cells = layout.cells(spins)
            self._cells.set(data=cells, extent=(0, layout.columns, len(cells), 0))
            row, column = divmod(spin or 0, layout.columns)
            self._ring.set(center=(column + 0.5, row + 0.5), radius=max(0.7, max(cells.shape) / 40))
        else:
            strained = layout.strained(spins)
            self._lines.set_color(np.where(strained, palette.STRAINED, palette.CONTENT).tolist())
            self._discs.set_facecolor(np.where(spins > 0, palette.UP, palette.DOWN).tolist())
            self._arrows.set_verts(list(layout.points[:, None] + spins[:, None, None] * _ARROW))
            self._ring.set(center=layout.points[spin or 0])
        colour = palette.ACCEPTED if episode.accepted else palette.REFUSED
        style = "-" if episode.accepted else ":"
        self._ring.set(visible=spin is not None, edgecolor=colour, linestyle=style)
        self._caption.set(text=episode.outcome, color=palette.FAINT if spin is None else colour)


class Picture:
    """The frames of one game: the board, beside the energy so far."""

    def __init__(self, title: str, layout: Diagram | Mosaic) -> None:
        figure = Figure((8, 4), dpi=96, facecolor="white")
        self._canvas = FigureCanvasAgg(figure)
        self._board = Board(figure.add_axes((0.02, 0.12, 0.46, 0.72)), layout)
        self._plot = energy_axes(figure, (0.59, 0.14, 0.38, 0.66))
        (self._trace,) = self._plot.plot(
            [], [], color=palette.INK, drawstyle="steps-post", marker="o", markevery=[-1]
        )
        self._tally = figure.text(0.97, 0.84, "", ha="right", size=11, color=palette.INK)
        figure.text(0.03, 0.92, title, size=12, color=palette.INK, parse_math=False)

    def draw(self, spins: Array, episode: Episode) -> Array:
        """A new RGB array."""
        self._board.show(spins, episode)
        self._tally.set_text(episode.tally)
        times = episode.times
        self._trace.set_data(times, episode.energies)
        self._plot.relim()
        self._plot.autoscale_view(scalex=False)
        self._plot.set_xlim(times[0], times[0] + 1.03 * max(20, len(times)))
        return pixels(self._canvas)


def energy_axes(figure: Figure, box: tuple[float, float, float, float]) -> Axes:
    """Axes for the energy against the step."""
    axes = figure.add_axes(box, xlabel="step", ylabel="energy")
    axes.spines[["top", "right"]].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    return axes


def pixels(canvas: FigureCanvasAgg) -> Array:
    """Draw a figure, and copy it out as an RGB array."""
    canvas.draw()  # type: ignore[no-untyped-call]
    return np.array(np.asarray(canvas.buffer_rgba())[..., :3])  # type: ignore[no-untyped-call]
