"""Typed numba decorators for loops that work only on the arrays that they are given.

numba's cache watches only a kernel's own file: after changing a step, touch the files that use it.
"""

import logging
import pickle
from collections.abc import Callable
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast
from zlib import crc32

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.serialize import dumps

P = ParamSpec("P")
R = TypeVar("R")

# Without numba's runtime a loop cannot allocate, and in return counts no references to arrays.
_OPTIONS: dict[str, Any] = {"_nrt": False}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """For a loop that Python calls."""
    return _compiled(function)


def inlined(function: Callable[P, R]) -> Callable[P, R]:
    """For a step of such a loop."""
    return _compiled(function, forceinline=True)


def _compiled(function: Callable[P, R], **options: Any) -> Callable[P, R]:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    try:
        dispatcher._cache = _Cache(function)  # noqa: SLF001 (numba has no public way)
    except RuntimeError:  # numba found no directory that it can write to
        _warn_of_no_cache()
    return cast(Callable[P, R], dispatcher)


class _Checksummed(CompileResultCacheImpl):
    """numba writes without fsync, and would run whatever machine code a power cut has left."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Apart from numba's own files, which have no checksum."""
        return f"checked-{super().get_filename_base(fullname, abiflags)}"

    def reduce(self, compiled: object) -> tuple[bytes, int]:
        data = dumps(super().reduce(compiled))
        return data, crc32(data)

    def rebuild(self, context: object, stored: tuple[bytes, int]) -> object:
        data, checksum = stored
        return super().rebuild(context, pickle.loads(data)) if crc32(data) == checksum else None


class _Cache(FunctionCache):
    """A file that cannot be read or written costs only the time to compile."""

    _impl_class = _Checksummed

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # noqa: BLE001 (a damaged pickle can raise anything)
            # Saving reads the index too, so it must be replaced, or else left alone.
            try:
                self.flush()
            except OSError:
                self.disable()
                _warn_of_no_cache()
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            _warn_of_no_cache()


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "warning: the compiled scheduler cannot be saved, so every start compiles it again; "
        "set NUMBA_CACHE_DIR to a directory that this user can write to"
    )
