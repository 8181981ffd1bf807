"""A ZeroMQ socket that can be awaited on any asyncio loop.

`zmq.asyncio` needs `add_reader`, which Windows' default loop lacks. anyio's `wait_readable` turns
to a thread there, but never says when that thread has let go of a descriptor, and closing one
under its `select` would end the thread for every connection.
"""

import asyncio
import functools
import threading
from collections.abc import Callable
from contextlib import suppress

import anyio.lowlevel
import zmq


class WatchedSocket:
    """Owns the socket.

    Its descriptor signals only that its state may have changed, and any use of the socket can
    clear that signal. So all use goes through this class, which looks at the state each time.
    """

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._descriptor = socket.fileno()
        self._stirred = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._relay: _Relay | None = None
        try:
            self._loop.add_reader(self._descriptor, self._look)
        except NotImplementedError:
            self._relay = _Relay(self._descriptor, self._look)

    def close(self) -> None:
        if self._relay is None:
            self._loop.remove_reader(self._descriptor)
            self._socket.close(0)
        else:
            self._relay.stop(then=lambda: self._socket.close(0))

    def send(self, frame: bytes) -> None:
        """Raises `zmq.Again` in place of waiting."""
        try:
            self._socket.send(frame, zmq.DONTWAIT)
        finally:
            if self._events() & zmq.POLLIN:
                self._stirred.set()

    async def writable(self) -> None:
        while not self._events() & zmq.POLLOUT:
            await self._wait()

    async def receive(self) -> list[bytes]:
        """It never waits with a message in hand, so a cancellation loses none."""
        # Or a flood of messages would starve every other task.
        await anyio.lowlevel.checkpoint()
        while not self._events() & zmq.POLLIN:
            await self._wait()
        return self._socket.recv_multipart(zmq.DONTWAIT)

    async def _wait(self) -> None:
        self._stirred.clear()
        await self._stirred.wait()

    def _look(self) -> None:
        if self._events():
            self._stirred.set()

    def _events(self) -> int:
        return int(self._socket.getsockopt(zmq.EVENTS))


class _Relay:
    """Stands in for `add_reader`, by way of a second loop that has it."""

    def __init__(self, descriptor: int, callback: Callable[[], None]) -> None:
        self._descriptor = descriptor
        self._callback = callback
        self._loop = asyncio.get_running_loop()
        self._watcher = _watching_loop()
        self._stopped = False
        self._arm()

    def stop(self, then: Callable[[], None]) -> None:
        """`then` runs on the watcher's thread, once the descriptor is safe to close."""
        self._stopped = True
        self._watcher.call_soon_threadsafe(self._watcher.remove_reader, self._descriptor)
        self._watcher.call_soon_threadsafe(then)

    def _arm(self) -> None:
        self._watcher.call_soon_threadsafe(self._watcher.add_reader, self._descriptor, self._fire)

    def _fire(self) -> None:
        # The descriptor stays readable until the callback has run on the other thread.
        self._watcher.remove_reader(self._descriptor)
        with suppress(RuntimeError):  # That loop has been closed.
            self._loop.call_soon_threadsafe(self._deliver)

    def _deliver(self) -> None:
        if not self._stopped:
            self._callback()
            self._arm()


@functools.cache
def _watching_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.SelectorEventLoop()
    threading.Thread(target=loop.run_forever, name="arqon sockets", daemon=True).start()
    return loop
