"""Keeps the peers' connections within the limit on open files, and reaps those that are dead.

Out of descriptors, ZeroMQ spins without a word, and the daemon can open nothing of its own. So
the highest numbers are reserved: a connection that gets one is closed, and no more are taken
until there is room.
"""

from collections.abc import Container

import structlog

from arqond.daemon.peers import descriptors

RESERVED = 64
OWN_FILES = 48
"""About what the daemon holds open without any peer."""
_ROOM_TO_REOPEN = 4
_RECOUNT_US = 1_000_000
_ADVICE = "raise the hard limit, with LimitNOFILE in the unit or with `ulimit -Hn`"

log = structlog.get_logger()


def why_too_few_files(peers: int) -> str | None:
    limit, needed = descriptors.open_files_limit(), peers + OWN_FILES + RESERVED
    if limit >= needed:
        return None
    return f"{peers:,} peers need {needed:,} open files, and the limit is {limit:,}; {_ADVICE}"


class Connections:
    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        ours = descriptors.sockets_at(endpoint, descriptors.open_descriptors())
        self._listeners = [each.fileno() for each in ours if descriptors.is_listener(each)]
        self._recount_us = 0
        self.why_full: str | None = None

    def keep_room(self, steady_us: int) -> None:
        limit = descriptors.open_files_limit()
        if not self.why_full:
            # A new file takes the lowest free number, so this is as good as a count.
            if (
                not self._listeners
                or descriptors.lowest_free(self._listeners[0]) < limit - RESERVED
            ):
                return
            self._set_full(f"the limit of {limit:,} open files is reached; {_ADVICE}")
            log.error("further peers cannot connect", cause=self.why_full)
        # Callers that the kernel had already taken are still being handed over.
        evicted = 0
        for each in descriptors.sockets_at(self._endpoint, range(max(limit - RESERVED, 0), limit)):
            if each.fileno() not in self._listeners:
                descriptors.hang_up(each)
                evicted += 1
        if not evicted and steady_us >= self._recount_us:
            self._recount_us = steady_us + _RECOUNT_US
            if len(descriptors.open_descriptors()) + _ROOM_TO_REOPEN <= limit - RESERVED:
                self._set_full(None)
                log.info("peers can connect again")

    def reap(self, silent_us: int, spared: Container[int]) -> int:
        """Closes those on which nothing has arrived for this long, and returns how many.

        `spared` has inodes. TCP's keepalive would miss a frozen program, or a dead tunnel.
        """
        reaped = 0
        for each in descriptors.sockets_at(self._endpoint, descriptors.open_descriptors()):
            is_spared = (
                descriptors.inode_of(each.fileno()) in spared or each.fileno() in self._listeners
            )
            if not is_spared and descriptors.silent_for_us(each) > silent_us:
                descriptors.hang_up(each)
                reaped += 1
        return reaped

    def _set_full(self, why: str | None) -> None:
        self.why_full = why
        for each in descriptors.sockets_at(self._endpoint, self._listeners):
            descriptors.ignore_callers(each, why is not None)
