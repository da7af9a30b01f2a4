"""Keeping the trials of a stack, for work that reads one model many times."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_kept: ContextVar[dict[Hashable, Any]] = ContextVar("kept_trials")


@contextmanager
def reusing_trials(kept: dict[Hashable, Any]) -> Iterator[None]:
    """Keep the block's trials in `kept`, unless an enclosing block keeps them."""
    token = _kept.set(_kept.get(kept))
    try:
        yield
    finally:
        _kept.reset(token)


def reused(key: Hashable, run: Callable[[], Result], state_of: Callable[[Result], Any]) -> Result:
    """What `run` gave for this key before, if the state that it depends on is still the same."""
    kept = _kept.get(None)
    if kept is None:
        return run()
    if key in kept:
        result: Result = kept[key][0]
        if state_of(result) == kept[key][1]:
            return result
    result = run()
    kept[key] = result, state_of(result)
    return result
