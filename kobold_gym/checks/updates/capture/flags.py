"""Whether a real `step` can ever say that an episode has terminated, or that it is truncated.

The real environment takes only one step, so this is read from its source. A learner is right to
ignore an ending that its environment never has.
"""

from __future__ import annotations

import ast
import inspect
import textwrap
from typing import Any

from .classes import is_of_library
from .forms import FIVE_VALUES, FOUR_VALUES, TRUNCATED_KEY

_TERMINATED, _TRUNCATED = 2, 3  # their places among the values of `step`


def may_terminate(cls: Any, is_wrapper: bool) -> bool:
    """False only if this class surely adds no termination of its own."""
    function = _parsed(cls.step)
    return function is None or _may_be_true(function, _TERMINATED, is_wrapper)


def may_truncate(cls: Any, is_wrapper: bool, has_one_flag: bool) -> bool:
    """The same for truncations. With one flag, only a key in `info` can tell of them."""
    if has_one_flag:
        own_bases = [base for base in cls.__mro__ if not is_of_library(base.__module__)]
        methods = [method for base in own_bases for method in vars(base).values()]
        return any(
            TRUNCATED_KEY in repr(item.__code__.co_consts)
            for item in methods
            if inspect.isfunction(item)
        )
    function = _parsed(cls.step)
    return function is None or _may_be_true(function, _TRUNCATED, is_wrapper)


def _parsed(step: Any) -> ast.AST | None:
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(step)))
    except (OSError, TypeError, SyntaxError):
        return None


def _may_be_true(function: ast.AST, place: int, is_wrapper: bool) -> bool:
    for node in ast.walk(function):
        if isinstance(node, ast.Return) and not (is_wrapper and _is_inner_step(node.value)):
            values = getattr(node.value, "elts", ())
            if len(values) not in (FOUR_VALUES, FIVE_VALUES):
                return True
            if not _is_false(values[place], function, place if is_wrapper else None):
                return True
    return False


def _is_false(value: ast.expr, function: ast.AST, inner_place: int | None) -> bool:
    """Whether it is always False, or in a wrapper the same flag of the environment inside."""
    if not isinstance(value, ast.Name):
        return isinstance(value, ast.Constant) and not value.value
    harmless: list[ast.expr] = []
    for node in ast.walk(function):
        if not isinstance(node, ast.Assign):
            continue
        for target in node.targets:
            names = getattr(target, "elts", [target])
            if inner_place is not None and _is_inner_step(node.value):
                harmless += names[inner_place : inner_place + 1]
            for name, assigned in zip(names, getattr(node.value, "elts", [node.value])):
                if isinstance(assigned, ast.Constant) and not assigned.value:
                    harmless.append(name)
    stores = [
        node
        for node in ast.walk(function)
        if isinstance(node, ast.Name) and node.id == value.id and isinstance(node.ctx, ast.Store)
    ]
    return bool(stores) and all(node in harmless for node in stores)


def _is_inner_step(value: ast.expr | None) -> bool:
    return isinstance(value, ast.Call) and getattr(value.func, "attr", "") == "step"
