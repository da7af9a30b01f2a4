"""Finding classes by what they are, in whichever release of Gym or Gymnasium the learner has.

Neither library is imported here, since the learner may have one, both or none.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any
from unittest.mock import patch

LIBRARIES = "gym", "gymnasium"


def is_of_library(module_name: str | None) -> bool:
    """Whether a module is Gym's or Gymnasium's."""
    return (module_name or "").partition(".")[0] in LIBRARIES


@functools.lru_cache(maxsize=1024)
def _library_bases(cls: type) -> dict[str, type]:
    return {base.__name__: base for base in cls.__mro__ if is_of_library(base.__module__)}


def is_a(value: Any, *names: str) -> bool:
    """`isinstance`, for the classes with these names in either library."""
    bases = _library_bases(type(value))  # type: ignore[arg-type]
    return any(name in bases for name in names)


def library_of(value: Any) -> ModuleType | None:
    """The library from which an environment or a space inherits, if any."""
    for base in _library_bases(type(value)).values():  # type: ignore[arg-type]
        return sys.modules.get(base.__module__.partition(".")[0])
    return None


def release_of(library: ModuleType) -> tuple[int, ...]:
    """The first two numbers of its version."""
    return tuple(map(int, library.__version__.split(".")[:2]))


def inner_of(env: Any) -> Any:
    """What a wrapper wraps. None for anything else."""
    is_wrapper = is_a(env, "Wrapper", "VectorWrapper", "VectorEnvWrapper")
    return vars(env).get("env") if is_wrapper else None


def layers_of(env: Any) -> list[Any]:
    """An environment's wrappers from the outside in, and last the environment itself."""
    layers = [env]
    while (inner := inner_of(layers[-1])) is not None:
        layers.append(inner)
    return layers


def may_be_environment(cls: type) -> bool:
    """Whether a class has a `reset`, and defines a `step` that takes just an action."""
    step = vars(cls).get("step")
    if not inspect.isfunction(step) or not hasattr(cls, "reset"):
        return False
    try:
        inspect.signature(step).bind("self", "action")
    except TypeError:
        return False
    return True


def all_classes() -> list[type]:
    """Every class that exists, each after its first base."""
    found: dict[int, type] = {}
    waiting: list[type] = [object]
    while waiting:
        subclasses: list[type] = type.__subclasses__(waiting.pop())
        for cls in subclasses:
            if id(cls) not in found:
                found[id(cls)] = cls
                waiting.append(cls)
    return list(found.values())


@contextlib.contextmanager
def on_new_classes(act: Callable[[type], None]) -> Iterator[None]:
    """Call `act` on each class that a `class` statement makes, unless that names a metaclass."""
    build_class = functools.partial(builtins.__build_class__, metaclass=_Metaclass(act))
    with patch.object(builtins, "__build_class__", build_class):
        yield


class _Metaclass:
    """Hands over to the class's own metaclass.

    Unlike a function around `__build_class__`, it is not on the stack while the class's body runs.
    Decorators such as `overrides` look there for the class's bases.
    """

    def __init__(self, act: Callable[[type], None]) -> None:
        self._act = act

    def __prepare__(self, name: str, bases: tuple[type, ...], **options: Any) -> Any:
        return types.prepare_class(name, bases, options)[1]

    def __call__(self, name: str, bases: tuple[type, ...], namespace: Any, **options: Any) -> Any:
        metaclass = type(bases[0]) if bases else type
        for base in bases:
            metaclass = type(base) if issubclass(type(base), metaclass) else metaclass
        cls = metaclass(name, bases, namespace, **options)
        if isinstance(cls, type):
            self._act(cls)
        return cls
