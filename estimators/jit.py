"""Compilation of numerical kernels. Division by zero gives infinity or NaN, as in NumPy."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function when it is first called, or load it from the cache.

    numba checks only the function's own file for changes, yet it caches everything the function calls with
    it. So the cache is named after those files too.
    """
    sources = sorted(_sources(function, set()))
    function.__qualname__ += "_" + hashlib.sha256(b"".join(map(_contents, sources))).hexdigest()[:10]
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder can be written.
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


def part(function: Function) -> Function:
    """A function that only kernels call. Leaving out its Python wrapper saves compile time."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))


def bind(function: Any, *arguments: Any) -> Callable[[], None]:
    """A call of a kernel on fixed arguments. Their types are checked once, which costs more than a sample."""
    return partial(function.compile(tuple(map(numba.typeof, arguments))), *arguments)


def _sources(function: Callable[..., Any], found: set[str]) -> set[str]:
    """The files of a function and of the compiled functions that its module imports, at any remove."""
    if (source := inspect.getfile(function)) not in found:
        found.add(source)
        for value in function.__globals__.values():
            for member in vars(value).values() if _is_ours(value) else [value]:
                if numba.extending.is_jitted(member):
                    _sources(member.py_func, found)
    return found


def _is_ours(value: object) -> bool:
    return inspect.ismodule(value) and value.__name__.startswith(f"{__package__}.")


@cache
def _contents(source: str) -> bytes:
    return Path(source).read_bytes()
