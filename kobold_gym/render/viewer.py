"""Gymnasium's render modes, for one environment."""

import sys
import time
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..couplings import Couplings
from ..support.arrays import Array
from .episode import Episode
from .layout import Diagram, Mosaic, lay_out
from .text import as_text

if TYPE_CHECKING:
    from .picture import Picture
    from .screen import NotebookOutput, Window


class Viewer:
    """Follows an environment's episodes. Nothing is laid out or loaded until a frame is wanted."""

    episode: Episode
    _couplings: Couplings | None = None
    _title = ""

    def start(self, couplings: Couplings, title: str, episode: Episode) -> None:
        """Begin an episode, perhaps on a new model."""
        if couplings is not self._couplings:
            vars(self).pop("_layout", None)
            vars(self).pop("_picture", None)
        self._couplings, self._title, self.episode = couplings, title, episode

    def text(self, spins: Array) -> str:
        """The frame of the mode `ansi`."""
        return as_text(self._layout, spins, self.episode)

    def image(self, spins: Array) -> Array:
        """The frame of the mode `rgb_array`."""
        return self._picture.draw(spins, self.episode)

    def show(self, spins: Array, seconds: float) -> None:
        """Show a person the image, or the text where there is no display."""
        if self._screen is not None:
            self._screen.show(self.image(spins), seconds)
        else:
            print(self.text(spins), flush=True)
            if sys.stdout.isatty():  # nobody is watching a log
                time.sleep(seconds)

    def close(self) -> None:
        """Close the window, if there is one."""
        if screen := vars(self).pop("_screen", None):
            screen.close()

    @cached_property
    def _layout(self) -> Diagram | Mosaic:
        assert self._couplings is not None
        return lay_out(self._couplings)

    @cached_property
    def _picture(self) -> "Picture":
        from .picture import Picture

        return Picture(self._title, self._layout)

    @cached_property
    def _screen(self) -> "NotebookOutput | Window | None":
        from .screen import open_screen

        return open_screen()

    def __getstate__(self) -> dict[str, Any]:
        # Canvases and windows cannot be copied, and a copy makes its own.
        drawn = "_layout", "_picture", "_screen"
        return {name: value for name, value in vars(self).items() if name not in drawn}
