"""Wakes one task. A ring while it is busy is kept for its next wait."""

import anyio


class Bell:
    def __init__(self) -> None:
        self._rung = anyio.Event()

    def ring(self) -> None:
        self._rung.set()

    async def wait(self, at_most_s: float | None = None) -> None:
        with anyio.move_on_after(at_most_s):
            await self._rung.wait()
        self._rung = anyio.Event()
