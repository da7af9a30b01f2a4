"""The values in printed Python source. It is parsed, and never evaluated."""

import ast
import warnings
from typing import Any

from .messages import ProblemFileError, quoted

_NUMPY_SCALARS = ("float", "int", "uint", "longdouble", "longlong", "str_")


def parse_python(source: str) -> list[ast.stmt]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source.replace("−", "-").replace("\xa0", " ")).body
    except SyntaxError as error:
        where = f"line {error.lineno}: " if "\n" in source and error.lineno else ""
        raise ProblemFileError(f"{where}the dict is not valid Python: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ProblemFileError("the dict is nested too deeply") from None


def literal(node: ast.expr | None) -> Any:
    """A number, a string, None or a tuple of them. `np.float64(0.5)` stands for 0.5."""
    match node:
        case ast.Constant(value=int() | float() | str() | None as value):
            return value
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant(int() | float() as size)):
            return -size if isinstance(node.op, ast.USub) else size
        case ast.Tuple(elts=parts):
            return tuple(map(literal, parts))
        case ast.Call(ast.Attribute(ast.Name("np" | "numpy"), kind), [inside], []):
            if kind.startswith(_NUMPY_SCALARS):
                return literal(inside)
    raise ProblemFileError(f"{source_of(node)} is not a number or a label; nothing is evaluated")


def source_of(node: ast.expr | None) -> str:
    try:
        return quoted("**" if node is None else ast.unparse(node))
    except RecursionError:
        return "a long expression"
