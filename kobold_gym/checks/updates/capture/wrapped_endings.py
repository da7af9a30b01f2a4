"""Whether wrappers that are running pass on both kinds of ending as they were."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..trace import Ending
from .episodes import Episodes
from .forms import TRUNCATED_KEY, StepForm, as_five_values


class WrappedEndings:
    """Sets `Environment.has_plain_endings`."""

    def __init__(self, episodes: Episodes, ours: Callable[..., Any]) -> None:
        self._episodes, self._ours = episodes, ours
        self._thread = threading.local()
        self._endings: set[Ending] = set()
        self._infos: set[frozenset[Any] | None] = set()  # at those; None if the flags were changed

    def through_wrapper(self, step: Callable[[], Any]) -> Any:
        """Step a wrapper, and note how the outermost one tells of an ending."""
        was_inside, self._thread.is_inside = getattr(self._thread, "is_inside", False), True
        try:
            result = step()
        finally:
            self._thread.is_inside = was_inside
        if not was_inside and self._episodes.n_steps:
            self._ours(lambda: self._note(result))
        return result

    def _note(self, result: Any) -> None:
        ending = self._episodes.endings[-1]
        if ending == Ending.ROLLOUT_END:
            return
        self._endings.add(ending)
        self._infos.add(_info_if_plain(result, ending))
        is_plain = len(self._endings) == 2 and len(self._infos) == 1 and None not in self._infos
        self._episodes.environment = replace(self._episodes.environment, has_plain_endings=is_plain)


def _info_if_plain(result: Any, ending: Ending) -> frozenset[Any] | None:
    """The keys and flags of a step's `info`. None if the step does not tell of this ending."""
    if StepForm.of(result) is None:
        return None
    *_, terminated, truncated, info = as_five_values(result)
    if bool(terminated) != (ending == Ending.TERMINATION) or not (terminated or truncated):
        return None
    keys = [key for key in info if key != TRUNCATED_KEY] if isinstance(info, dict) else []
    flags = [(key, bool(info[key])) for key in keys if isinstance(info[key], (bool, np.bool_))]
    return frozenset([*keys, *flags])
