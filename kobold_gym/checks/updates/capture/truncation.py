"""Whether a `step` that the learner's author wrote can ever say that an episode is truncated.

The real environment takes only one step, so this is read from the source. A learner that has one
flag for both endings is right in an environment that never truncates.
"""

from __future__ import annotations

import ast
import inspect
import textwrap
from typing import Any

from .forms import FIVE_VALUES, TRUNCATED_KEY

_PLACE = 3  # of `truncated` among Gymnasium's five values


def may_truncate(step: Any, has_one_flag: bool, is_wrapper: bool) -> bool:
    """False only if it surely adds no truncation of its own."""
    try:
        source = textwrap.dedent(inspect.getsource(step))
        function = ast.parse(source)
    except (OSError, TypeError, SyntaxError):
        return not has_one_flag
    if has_one_flag:
        return TRUNCATED_KEY in source
    for node in ast.walk(function):
        if isinstance(node, ast.Return) and not (is_wrapper and _is_inner_step(node.value)):
            values = getattr(node.value, "elts", ())
            if len(values) != FIVE_VALUES or not _is_false(values[_PLACE], function, is_wrapper):
                return True
    return False


def _is_false(value: ast.expr, function: ast.AST, is_wrapper: bool) -> bool:
    """Whether it is always False, or in a wrapper the flag of the environment inside."""
    if isinstance(value, ast.Constant):
        return not value.value
    if not isinstance(value, ast.Name):
        return False
    harmless = []
    for node in ast.walk(function):
        if isinstance(node, ast.Assign):
            for target in node.targets:
                names, values = getattr(target, "elts", [target]), getattr(node.value, "elts", None)
                if is_wrapper and _is_inner_step(node.value) and len(names) == FIVE_VALUES:
                    harmless.append(names[_PLACE])
                for name, assigned in zip(names, values or [node.value]):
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
