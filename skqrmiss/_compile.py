"""Compile plain Python loops with numba when they are first needed."""

import functools
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

from skqrmiss._typing import Floats

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_lock = threading.Lock()
_registered: set[FunctionType] = set()
_loaded: set[Callable[..., Any]] = set()


def _register_callees(function: Any) -> None:
    from numba.extending import register_jitable

    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, FunctionType) and callee not in _registered:
            _registered.add(callee)
            _register_callees(callee)
            register_jitable(**_OPTIONS)(callee)


@functools.cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    with _lock:
        _register_callees(function)
        _loaded.add(function)
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder for the cache, not even the user's
        return numba.njit(nogil=True, **_OPTIONS)(function)


def compiled(function: F) -> F:
    """Return `function` compiled, with the functions that it calls.

    Keep those in the same file: numba's cache watches only the file of `function`.
    """
    return cast(F, _dispatcher(function))


def plain(array: Floats) -> Floats:
    """`array` as writable float64 in C order, copied only if need be.

    Each other kind of array, such as joblib's read-only memory maps, would be compiled for anew.
    """
    if type(array) is np.ndarray and array.flags.carray and array.dtype == np.float64:
        return array
    return np.array(array, dtype=np.float64, order="C")


def is_compiled(function: Callable[..., Any]) -> bool:
    """Whether this process has already asked for the compiled `function`."""
    return function in _loaded
