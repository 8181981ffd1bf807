"""Small aids for async code."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from typing import TypeVar

import anyio
from anyio.abc import TaskGroup

T = TypeVar("T")


class Wakeup:
    """Wakes all who wait, so that each can look again at the state that it cares about."""

    def __init__(self) -> None:
        self._event: anyio.Event | None = None

    def notify(self) -> None:
        if self._event is not None:
            self._event.set()
            self._event = None

    async def wait(self, timeout_s: float | None = None) -> None:
        if self._event is None:
            self._event = anyio.Event()
        with anyio.move_on_after(timeout_s):
            await self._event.wait()


class ResumableIterator(AsyncIterator[T]):
    """Outlives a cancelled wait, which would end an async generator.

    `following` gives the next item, or None at the end. It must not wait once it has taken an
    item, so that a cancellation loses nothing.
    """

    def __init__(self, following: Callable[[], Awaitable[T | None]]) -> None:
        self._following = following

    async def __anext__(self) -> T:
        if (item := await self._following()) is None:
            raise StopAsyncIteration
        return item


async def next_or_none(items: AsyncIterator[T]) -> T | None:
    return await anext(items, None)


@asynccontextmanager
async def background() -> AsyncIterator[TaskGroup]:
    """A task group that ends with its block, and raises a lone error as itself, not in a group."""
    try:
        async with anyio.create_task_group() as tasks:
            yield tasks
            tasks.cancel_scope.cancel()
    except BaseExceptionGroup as group:
        if len(group.exceptions) > 1:
            raise
        error = group.exceptions[0]
        raise error from error.__cause__
