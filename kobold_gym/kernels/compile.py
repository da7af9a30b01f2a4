"""The decorators that compile kernels, and the game's two rules in compiled form."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from .. import game, model

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache notices a change only in a kernel's own file, not in the code that it calls.
_SOURCES = [*sorted(Path(__file__).parent.glob("*.py")), Path(game.__file__), Path(model.__file__)]
_REVISION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:10]


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where it can be.

    Kernels allocate nothing, so they run without reference counts, which threads would fight over.
    """
    function.__qualname__ += f"_{_REVISION}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the install folder nor the home folder is writable
        return cast(Function, numba.njit(function, **options))


energy_change = helper(model.energy_change)
expected_tries = helper(game.expected_tries)
# Numba tests a signed index for being negative at every use.
unsigned: Callable[[int], int] = numba.uintp
