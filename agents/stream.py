"""An async iterator that outlives a cancelled wait, which would end an async generator."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

T = TypeVar("T")


class ResumableIterator(AsyncIterator[T]):
    """`following` gives the next item, or None at the end.

    It must not wait once it has taken an item, so that a cancellation loses nothing.
    """

    def __init__(self, following: Callable[[], Awaitable[T | None]]) -> None:
        self._following = following

    async def __anext__(self) -> T:
        if (item := await self._following()) is None:
            raise StopAsyncIteration
        return item
