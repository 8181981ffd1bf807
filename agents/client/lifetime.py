"""Keeps a block open in a task of its own, so that one notebook cell can open it and another
can close it."""

import asyncio
from contextlib import AbstractAsyncContextManager

import anyio

_running: set[asyncio.Task[None]] = set()
"""The loop itself holds a task only weakly."""


class Lifetime:
    def __init__(self) -> None:
        self._task: asyncio.Task[None] | None = None
        self._scope: anyio.CancelScope | None = None
        self._is_ending = self._has_raised = False

    async def begin(self, block: AbstractAsyncContextManager[object]) -> None:
        """Returns once the block is entered. If that fails or is cancelled, nothing is left."""
        if self._task is not None:
            raise RuntimeError("this connection has been opened before; call `connect` again")
        entered: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        async def hold() -> None:
            with anyio.CancelScope() as self._scope:
                if not self._is_ending:
                    async with block:
                        entered.set_result(None)
                        await anyio.sleep_forever()

        self._task = task = asyncio.create_task(hold())
        _running.add(task)
        task.add_done_callback(_running.discard)
        try:
            await asyncio.wait([entered, task], return_when=asyncio.FIRST_COMPLETED)
        except BaseException:
            await self.end()
            raise
        if task.done():
            self._raise_once()

    def end_soon(self) -> None:
        self._is_ending = True
        if self._scope is not None:
            self._scope.cancel()

    async def end(self) -> None:
        """Waits for the block's last words, even in a scope that is cancelled."""
        self.end_soon()
        if (task := self._task) is not None and not task.done():
            with anyio.CancelScope(shield=True):
                await asyncio.wait([task])
        self._raise_once()

    def _raise_once(self) -> None:
        if self._task is not None and not (self._has_raised or self._task.cancelled()):
            self._has_raised = True
            self._task.result()
