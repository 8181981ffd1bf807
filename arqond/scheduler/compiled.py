"""Typed numba decorators for loops that work only on the arrays that they are given.

numba's cache watches only a kernel's own file: after changing a step, touch the files that use it.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba

P = ParamSpec("P")
R = TypeVar("R")

# Without numba's runtime a loop cannot allocate, and in return counts no references to arrays.
_OPTIONS: dict[str, Any] = {"cache": True, "_nrt": False}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """For a loop that Python calls."""
    return cast(Callable[P, R], numba.njit(**_OPTIONS)(function))


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """For a step of such a loop."""
    return cast(Callable[P, R], numba.njit(**_OPTIONS, forceinline=True)(function))
