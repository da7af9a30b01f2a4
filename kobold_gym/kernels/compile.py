"""The decorators that compile kernels, and the game's two rules in compiled form.

Kernels allocate nothing, so they run without reference counts, which threads would fight over.
That option, `_nrt`, and the cache's classes are private to Numba, so its version is bounded.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from .. import game, model
from .cache import KernelCache, revision

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def helper(function: Function) -> Function:
    """Compile a function for other kernels to call. Python calls the function as it was written.

    The code that would let Python call the compiled form takes longer to compile than most helpers.
    """
    compiled = numba.njit(function, forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    vars(function).update(compiled=compiled, _numba_type_=numba.typeof(compiled))
    return function


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where it can be."""
    function.__qualname__ += f"_{revision(Path(inspect.getfile(function)))}"
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    with suppress(RuntimeError):  # neither the install folder nor the home folder is writable
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


energy_change = helper(model.energy_change)
expected_tries = helper(game.expected_tries)
# Numba tests a signed index for being negative at every use.
unsigned: Callable[[int], int] = numba.uintp
# Numba compiles a helper once more for each constant that is passed to it, or that a counter
# starts from. This hides the constant.
variable: Callable[[int], int] = numba.intp
