"""How the stubs and the commands reach the plane."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing

import zmq

from agents import Attempt
from agents.units import wall_clock_us
from arqond.model.schedule import TaskEntry
from hardware_stubs.config import StubError
from hardware_stubs.plane.messages import (
    Arm,
    AskCounts,
    Condition,
    Hello,
    Job,
    Message,
    Outcomes,
    PlaneCounts,
    Setting,
    Shot,
    Traits,
    decode,
    encode,
)

BATCH_US = 100_000
POLL_S = 0.1
HELLO_S = 1.0
PATIENCE_S = 3.0


class PlaneSocket:
    """Never blocks, and reconnects by itself. One thread at a time may use it."""

    def __init__(self, endpoint: str) -> None:
        self._socket: zmq.SyncSocket = zmq.Context.instance().socket(zmq.DEALER)
        self._socket.set(zmq.LINGER, 0)
        # Otherwise arms would queue while the plane is away, and arrive stale.
        self._socket.set(zmq.IMMEDIATE, 1)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self._socket.close()
            raise StubError(f"cannot connect to the plane: {error}") from None

    def send(self, message: Message, timeout_s: float = 0) -> bool:
        """False if the plane is not there."""
        if not self._socket.poll(round(timeout_s * 1000), zmq.POLLOUT):
            return False
        try:
            self._socket.send(encode(message), zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float = 0) -> Message | None:
        return decode(self._socket.recv()) if self._socket.poll(round(timeout_s * 1000)) else None

    def close(self) -> None:
        self._socket.close()


def ask(endpoint: str, request: AskCounts | Condition, timeout_s: float = 5) -> PlaneCounts:
    with closing(PlaneSocket(endpoint)) as socket:
        answer = socket.receive(timeout_s) if socket.send(request, timeout_s) else None
    if not isinstance(answer, PlaneCounts):
        raise StubError(f"no plane answers at {endpoint}; `arqon-stub plane` starts one")
    return answer


class PlaneClient:
    """Arms the plane for a peer's components, and hears from it. Any thread may use it."""

    def __init__(self, endpoint: str, components: Iterable[str]) -> None:
        self.conditions = {name: Condition(component=name) for name in components}
        self._socket = PlaneSocket(endpoint)
        self._lock = threading.Lock()
        self._greeted_s = time.monotonic() - HELLO_S
        self._plane_gone = False

    def fault_of(self, component: str) -> str | None:
        """Why the component cannot work, if it cannot."""
        if self.conditions[component].failed:
            return "told to fail"
        return "the plane is not there" if self._plane_gone else None

    def arm(self, component: str, traits: Traits, attempts: Iterable[Attempt]) -> bool:
        """False if the component has failed, or the plane is not there."""
        if self.conditions[component].failed:
            return False
        shots: dict[TaskEntry, list[Shot]] = defaultdict(list)
        for each in attempts:
            shots[each.task].append(Shot(each.interval, each.id, each.start_us, each.end_us))
        settings = tuple(
            Setting(
                job=Job.model_validate(task),
                neighbours=task.neighbours,
                shots=tuple(times),
                channel=task.channel,
                stream=task.stream,
            )
            for task, times in shots.items()
        )
        arm = Arm(component=component, armed_us=wall_clock_us(), traits=traits, settings=settings)
        with self._lock:
            return self._socket.send(arm)

    def poll(self) -> list[Outcomes]:
        """To be called every POLL_S. It also keeps `conditions` up to date."""
        news: list[Outcomes] = []
        with self._lock:
            self._greet()
            while message := self._socket.receive():
                if isinstance(message, Outcomes):
                    news.append(message)
                elif isinstance(message, Condition):
                    self.conditions[message.component] = message
        return news

    def ask_for_outcomes(self) -> None:
        """The answer says how far the plane has got, even if no attempt has ended."""
        with self._lock:
            self._send_hellos()

    def close(self) -> None:
        with self._lock:
            self._socket.close()

    def _greet(self) -> None:
        """Again and again, so that a plane that restarts finds everyone."""
        now_s = time.monotonic()
        if now_s >= self._greeted_s + HELLO_S:
            if self._send_hellos():
                self._greeted_s = now_s
            self._plane_gone = now_s > self._greeted_s + HELLO_S + PATIENCE_S

    def _send_hellos(self) -> bool:
        hellos = (Hello(component=name, wants_outcomes=True) for name in self.conditions)
        return all(map(self._socket.send, hellos))
