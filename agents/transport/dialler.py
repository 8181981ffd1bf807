"""From an endpoint to a socket that has shaken hands, or to the reason why there is none."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import NamedTuple

import anyio

from agents.concurrency import background
from agents.errors import KeyRefused
from agents.transport.dealer import DealerSocket, HandshakeFailed
from agents.transport.endpoint import Address, UnknownHost, parse_endpoint
from agents.transport.probe import Sight, look_at
from arqond.protocol.credentials import Credentials

HEAD_START_S = 0.25
"""What an address gets before the next is tried too, and a handshake before it is looked into."""
SHORTEST_PAUSE_S, LONGEST_PAUSE_S = 0.05, 1.0
SHORTEST_PATIENCE_S, LONGEST_PATIENCE_S = 5.0, 60.0
HANDSHAKES_BEFORE_GIVING_UP = 3

_GREETINGS = (Sight.KEYED, Sight.KEYLESS)


class Patience:
    """How long a step may take before it is begun again on a new connection.

    It starts short, since after lost packets an old connection follows the kernel's ever longer
    back-off, or never resumes. It grows while the daemon is there, and so is merely slow.
    """

    def __init__(self) -> None:
        self.limit_s = SHORTEST_PATIENCE_S

    def grow(self) -> None:
        self.limit_s = min(2 * self.limit_s, LONGEST_PATIENCE_S)

    def reset(self) -> None:
        self.limit_s = SHORTEST_PATIENCE_S


class _Finding(NamedTuple):
    sight: Sight
    cause: str


class Dialler:
    def __init__(
        self, endpoint: str, key: Credentials | None, report: Callable[[str, bool], None]
    ) -> None:
        """`report` gets each cause, and whether it is certain: a silence may yet end."""
        self.let_in = False
        """A peer that was once let in outlasts a mismatch of keys, which the operator may mend."""
        self._endpoint = parse_endpoint(endpoint)
        self._key = key
        self._report = report
        self._addresses: list[Address] = []
        self._findings: dict[Address, _Finding] = {}

    async def dial(self) -> DealerSocket:
        """Tries until it succeeds, or raises `KeyRefused`."""
        patience, self._findings = Patience(), {}
        while True:
            await self._look_up()
            if socket := await self._race(patience.limit_s):
                return socket
            self._report(self._best().cause, True)
            if self._best().sight in _GREETINGS:
                patience.grow()
            else:
                patience.reset()

    async def _look_up(self) -> None:
        """While the name service fails, the addresses that it gave before will do."""
        if self._addresses:
            with suppress(UnknownHost):
                self._addresses = await self._endpoint.addresses()
            return
        self._report("the lookup of the host's name has not finished", False)
        while not self._addresses:
            try:
                self._addresses = await self._endpoint.addresses()
            except UnknownHost as error:
                self._report(str(error), True)
                await anyio.sleep(LONGEST_PAUSE_S)
        self._report(Sight.NO_ANSWER.value, False)

    async def _race(self, limit_s: float) -> DealerSocket | None:
        """The daemon may listen on any one of its host's addresses."""
        self._findings = {
            at: found for at, found in self._findings.items() if at in self._addresses
        }
        opened: list[DealerSocket] = []
        refusals: list[KeyRefused] = []

        async def enter(address: Address, delay_s: float) -> None:
            await anyio.sleep(delay_s)
            try:
                opened.append(await self._open(address))
            except KeyRefused as refusal:
                refusals.append(refusal)
            race.cancel()

        try:
            with anyio.move_on_after(limit_s) as race:
                async with background() as tasks:
                    for place, address in enumerate(self._addresses):
                        tasks.start_soon(enter, address, place * HEAD_START_S)
                    await anyio.sleep_forever()
            if refusals and not opened:
                raise refusals[0]
            return opened.pop(0) if opened else None
        finally:
            for spare in opened:
                spare.close()

    async def _open(self, address: Address) -> DealerSocket:
        pause_s, rebuffs = SHORTEST_PAUSE_S, 0
        while True:
            with suppress(HandshakeFailed):
                return await self._shake_hands(address)
            sight = await look_at(address, partial(self._note, address))
            # Once, this may be a daemon that was just stopping; again and again, it is the key.
            rebuffs = rebuffs + 1 if sight is Sight.KEYED else 0
            if fault := self._key_fault(sight, rebuffs):
                if not self.let_in:
                    raise KeyRefused(fault)
                self._note(address, sight, fault, certain=True)
            else:
                self._note(address, sight, certain=sight not in _GREETINGS)
            await anyio.sleep(pause_s)
            pause_s = min(2 * pause_s, LONGEST_PAUSE_S)

    async def _shake_hands(self, address: Address) -> DealerSocket:
        async def explain_delay() -> None:
            await anyio.sleep(HEAD_START_S)
            sight = await look_at(address, partial(self._note, address))
            self._note(address, sight, certain=sight not in _GREETINGS)

        with ExitStack() as on_failure:
            socket = DealerSocket(address, self._key)
            on_failure.callback(socket.close)
            async with background() as tasks:
                tasks.start_soon(explain_delay)
                await socket.shake_hands()
            on_failure.pop_all()
        return socket

    def _key_fault(self, sight: Sight, rebuffs: int) -> str | None:
        if self._key is None:
            return "the daemon asks for a key file" if sight is Sight.KEYED else None
        if sight is Sight.KEYLESS:
            return "a key file was given, but this daemon runs without keys"
        if rebuffs >= HANDSHAKES_BEFORE_GIVING_UP:
            return "the daemon breaks off every handshake: the key file was made for another daemon"
        return None

    def _note(
        self, address: Address, sight: Sight, cause: str | None = None, *, certain: bool = False
    ) -> None:
        self._findings[address] = found = _Finding(sight, cause or sight.value)
        best = self._best()
        # An address that has not been heard of may yet be the daemon's.
        all_seen = len(self._findings) == len(self._addresses)
        self._report(best.cause, certain and all_seen and best == found)

    def _best(self) -> _Finding:
        nothing = _Finding(Sight.NO_ANSWER, Sight.NO_ANSWER.value)
        return max(self._findings.values(), key=lambda found: found.sight.rank, default=nothing)
