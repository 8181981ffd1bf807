"""Who is at the other end of each connection, and what the gateway keeps about them."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from arqond.gateway.allowance import Allowance
from arqond.gateway.clocks import PeerClock
from arqond.gateway.resends import Resends
from arqond.model.reason import Code, Refusal
from arqond.model.runners import Runner, runner_key
from arqond.protocol.requests import Role

MAX_OPERATORS = 256
REPLACED_REMEMBERED = 4096


class Identity(NamedTuple):
    name: str
    role: Role


@dataclass(frozen=True)
class PeerRules:
    heartbeat_us: int
    dead_after_us: int
    restart_grace_us: int
    max_clock_offset_us: int
    requests_per_s: float
    request_burst: int


@dataclass(eq=False, slots=True)
class Session:
    routing_id: bytes
    name: str
    role: Role
    components: tuple[str, ...]
    heard_us: int
    clock: PeerClock
    program: str | None = None
    """Its name, if it has joined beside an end node's main program."""
    not_ready: Mapping[str, str] = field(default_factory=dict)
    """As of its last heartbeat."""
    is_all_up: bool = False
    """Whether its last heartbeat told of no fault, and found none."""
    requests: Allowance = field(default_factory=Allowance)
    chores: Allowance = field(default_factory=Allowance)
    resends: Resends = field(default_factory=Resends)

    @property
    def is_operator(self) -> bool:
        return self.role == "operator"

    @property
    def key(self) -> str:
        return runner_key(self.name, self.program)

    @property
    def runners(self) -> tuple[Runner, ...]:
        return self.components if self.program is None else (self.key,)


class Sessions:
    """A device has one session, and so has each program beside an end node's main one.

    Operators have any number, and the idlest makes way.
    """

    def __init__(self) -> None:
        self.devices: dict[str, Session] = {}
        """By their `key`."""
        self.operators: dict[bytes, Session] = {}
        self._by_routing_id: dict[bytes, Session] = {}
        self._replaced: OrderedDict[bytes, None] = OrderedDict()

    def all(self) -> list[Session]:
        return list(self._by_routing_id.values())

    def find(self, routing_id: bytes) -> Session | None:
        return self._by_routing_id.get(routing_id)

    def get(self, routing_id: bytes) -> Session:
        if session := self.find(routing_id):
            return session
        if routing_id in self._replaced:
            raise Refusal(Code.REPLACED, "another connection has registered under this name")
        raise Refusal(Code.NOT_REGISTERED, "register first")

    def open(self, session: Session) -> None:
        self._replaced.pop(session.routing_id, None)
        self._by_routing_id[session.routing_id] = session
        if session.is_operator:
            self.operators[session.routing_id] = session
            if len(self.operators) > MAX_OPERATORS:
                self.close(min(self.operators.values(), key=lambda each: each.heard_us))
            return
        old = self.devices.get(session.key)
        if old and old.routing_id != session.routing_id:
            self.close(old)
            self._replaced[old.routing_id] = None
            if len(self._replaced) > REPLACED_REMEMBERED:
                self._replaced.popitem(last=False)
        self.devices[session.key] = session

    def close(self, session: Session) -> None:
        del self._by_routing_id[session.routing_id]
        if session.is_operator:
            del self.operators[session.routing_id]
        else:
            del self.devices[session.key]
