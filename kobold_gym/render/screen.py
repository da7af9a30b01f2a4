"""Where `human` frames go: a notebook's output or a window."""

import io
import time
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from ..support.arrays import Array


class NotebookOutput:
    """One image under the running cell, replaced by each frame."""

    def __init__(self) -> None:
        self._handle: Any = None

    def show(self, frame: Array, seconds: float) -> None:
        from IPython.display import display

        png = io.BytesIO()
        plt.imsave(png, frame, format="png")
        bundle = {"image/png": png.getvalue()}
        if self._handle is None:
            self._handle = display(bundle, raw=True, display_id=True)  # type: ignore[no-untyped-call]
        else:
            self._handle.update(bundle, raw=True)
        time.sleep(seconds)

    def close(self) -> None:
        """The last frame stays in the notebook."""


class Window:
    """A matplotlib window. Once the user has closed it, frames are dropped."""

    def __init__(self, figure: Figure) -> None:
        self._figure = figure
        axes = self._figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow([[0]], extent=(0, 2, 0, 1))
        self._figure.show()

    def show(self, frame: Array, seconds: float) -> None:
        if plt.fignum_exists(self._figure.number):
            self._image.set_data(frame)
            self._figure.canvas.draw_idle()
            self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        plt.close(self._figure)


def open_screen() -> NotebookOutput | Window | None:
    """Whatever matplotlib's backend can show images on, or None with no display."""
    backend = plt.get_backend()
    if any(name in backend for name in ("inline", "ipympl", "widget")):
        return NotebookOutput()
    figure = plt.figure(figsize=(8, 4))
    if figure.canvas.required_interactive_framework:
        return Window(figure)
    plt.close(figure)
    return None
