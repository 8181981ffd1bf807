"""Who is at the other end of each connection, and what the gateway keeps about them."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field

from arqond.gateway.allowance import Allowance
from arqond.gateway.resends import Resends
from arqond.model.reason import Code, Refusal
from arqond.protocol.requests import Role

MAX_OPERATORS = 256
REPLACED_REMEMBERED = 4096


@dataclass(frozen=True)
class Identity:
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


@dataclass(eq=False)
class Session:
    routing_id: bytes
    name: str
    role: Role
    components: tuple[str, ...]
    heard_us: int
    in_step_us: int
    """When a heartbeat last showed that the peer's clock is not behind."""
    requests: Allowance = field(default_factory=Allowance)
    chores: Allowance = field(default_factory=Allowance)
    resends: Resends = field(default_factory=Resends)
    offsets_us: deque[int] = field(default_factory=lambda: deque(maxlen=8))

    @property
    def is_operator(self) -> bool:
        return self.role == "operator"

    @property
    def clock_offset_us(self) -> int | None:
        """A delay only lowers a sample, so the highest is the truest."""
        return max(self.offsets_us, default=None)


class Sessions:
    """A device has one session; operators have any number, and the idlest makes way."""

    def __init__(self) -> None:
        self.devices: dict[str, Session] = {}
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
            operators = [each for each in self._by_routing_id.values() if each.is_operator]
            if len(operators) > MAX_OPERATORS:
                self.close(min(operators, key=lambda each: each.heard_us))
            return
        old = self.devices.get(session.name)
        if old and old.routing_id != session.routing_id:
            self.close(old)
            self._replaced[old.routing_id] = None
            if len(self._replaced) > REPLACED_REMEMBERED:
                self._replaced.popitem(last=False)
        self.devices[session.name] = session

    def close(self, session: Session) -> None:
        del self._by_routing_id[session.routing_id]
        if not session.is_operator:
            del self.devices[session.name]
