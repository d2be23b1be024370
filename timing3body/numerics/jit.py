"""How kernels are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Kernels allocate nothing, so numba's reference counting is off: it would dominate their loops.
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_HELPER_OPTIONS = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
FINITE_ARITHMETIC = ("contract", "nnan", "nsz")
_PURPOSES: dict[Any, str] = {}
_ANNOUNCED: set[str] = set()


def kernel(purpose: str) -> Callable[[_Function], _Function]:
    """Compile a function that Python calls, and keep the machine code on disk."""

    def decorate(function: _Function) -> _Function:
        try:
            compiled = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no folder is writable: compile in each process
            compiled = numba.njit(**_OPTIONS)(function)
        _PURPOSES[compiled] = purpose
        return cast(_Function, compiled)

    return decorate


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into the body of each caller."""
    return cast(_Function, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def finite(function: _Function) -> _Function:
    """An inlined helper for finite numbers, so that products with a constant zero drop out."""
    options = {**_HELPER_OPTIONS, "fastmath": set(FINITE_ARITHMETIC)}
    return cast(_Function, numba.njit(forceinline=True, **options)(function))


def unrolled(function: _Function) -> _Function:
    """Paste a helper into each caller before compiling, so that its loops see constant lengths."""
    return cast(_Function, numba.njit(inline="always", **_HELPER_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        purpose = _PURPOSES.get(started.data["dispatcher"])
        if purpose and purpose not in _ANNOUNCED:
            _ANNOUNCED.add(purpose)
            logging.getLogger("timing3body").warning("Compiling %s (first use only)…", purpose)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
