"""One peer's side of the protocol, cheap enough for thousands to share a core with the daemon."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import msgpack

from arqond.model.reason import Code
from arqond.protocol.codec import Message, pack

_REGISTER, _HEARTBEAT, _SUBMIT, _REPORT, _OTHER = range(5)
"""The id of a request only has to say what its reply answers."""
_REGISTRATION_BEATS = 30


@dataclass
class Tally:
    """What all the peers together have been told."""

    pushes: int = 0
    repeats: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    refusals: Counter[str] = field(default_factory=Counter)
    demands: dict[int, Message] = field(default_factory=dict)
    changes: Counter[str] = field(default_factory=Counter)
    """Of accepted demands, by their new status and reason."""


class Peer:
    """It acknowledges every push. An end node reports the packets to expect of its attempts."""

    def __init__(
        self, name: str, role: str, send: Callable[[bytes], bool], tally: Tally, echoes: bool
    ) -> None:
        """One that does not echo sends only `clock_us`, as a peer of release 0.1.0 does."""
        self.name, self._role, self._echoes = name, role, echoes
        self._send, self._tally = send, tally
        self.is_registered = self.has_been_welcomed = False
        self.wanted: Message | None = None
        """Terms that it submits until they are taken."""
        self._is_submitting = self._is_reporting = False
        self._beats_to_wait = 0
        self._echo: Message = {}
        self._seen: dict[tuple[str, int], None] = {}
        self._scheduled: dict[int, tuple[int, Message]] = {}
        """Its attempts and their task, by the time at which their interval ends."""
        self._attempts = self._generation_us = 0
        self._packets = 0.0
        self._agreements: dict[int, Message] = {}
        """By revision."""

    def beat(self) -> None:
        if not self.is_registered:
            if self._beats_to_wait:
                self._beats_to_wait -= 1
            elif self._request("register", _REGISTER, name=self.name, role=self._role, boot="only"):
                self._beats_to_wait = _REGISTRATION_BEATS
            return
        now_us = time.time_ns() // 1000
        self._request("heartbeat", _HEARTBEAT, clock_us=now_us, not_ready={}, **self._echo)
        if self.wanted and not self._is_submitting:
            self._is_submitting = self._request("submit", _SUBMIT, key="only", demand=self.wanted)
        # As the client library does, it has one report under way at a time.
        if not self._is_reporting and self._scheduled and min(self._scheduled) <= now_us:
            self._report(now_us)

    def take(self, frame: bytes) -> None:
        message = msgpack.unpackb(frame)
        match message["type"]:
            case "reply":
                self._take_result(message["id"], message["result"])
            case "schedule":
                self._take_schedule(message)
            case "demand":
                self._take_demand(message["demand"])
            case _:
                self._tally.refusals[message["code"]] += 1
                self._is_submitting &= message["id"] != _SUBMIT
                self._is_reporting &= message["id"] != _REPORT
                if message["code"] == Code.NOT_REGISTERED and self.is_registered:
                    self.is_registered, self._beats_to_wait = False, 0
                    self.beat()

    def _request(self, kind: str, request_id: int = _OTHER, /, **fields: Any) -> bool:
        return self._send(pack(kind, {"id": request_id, **fields}))

    def _take_result(self, request_id: int, result: Message) -> None:
        if request_id == _HEARTBEAT:
            if self._echoes:
                self._echo = {"echo_us": result["now_us"], "echo_clock_us": time.time_ns() // 1000}
            if result["faults"]:
                self._tally.faults.update(result["faults"].values())
        elif request_id == _REGISTER:
            self.is_registered = self.has_been_welcomed = True
            self._is_submitting = self._is_reporting = False
        elif request_id == _REPORT:
            self._is_reporting = False
        elif request_id == _SUBMIT:
            self.wanted = None
            self._tally.demands.setdefault(result["id"], result)

    def _take_schedule(self, schedule: Message) -> None:
        component, interval = key = schedule["component"], schedule["interval"]
        self._request("ack_schedule", component=component, interval=interval)
        self._tally.pushes += 1
        if key in self._seen:
            self._tally.repeats += 1
            return
        self._seen[key] = None
        if self._role == "end_node" and (attempts := len(schedule["attempts"]["bonus"])):
            self._scheduled[(interval + 1) * schedule["interval_us"]] = (
                attempts,
                schedule["tasks"][0],
            )

    def _take_demand(self, demand: Message) -> None:
        self._request("ack_demand", demand=demand["id"], sequence=demand["sequence"])
        if agreement := demand["agreement"]:
            self._agreements[agreement["revision"]] = agreement
        known = self._tally.demands.get(demand["id"])
        if not known or known["sequence"] < demand["sequence"]:
            self._tally.demands[demand["id"]] = demand
            if known and known["agreement"]:
                reason = demand["reason"] and demand["reason"]["code"]
                self._tally.changes[f"{demand['status']} ({reason})"] += 1

    def _report(self, now_us: int) -> None:
        for through_us in sorted(each for each in self._scheduled if each <= now_us):
            attempts, task = self._scheduled.pop(through_us)
            if agreement := self._agreements.get(task["revision"]):
                self._attempts += attempts
                self._generation_us += attempts * (agreement["attempt_us"] - agreement["setup_us"])
                self._packets += attempts * agreement["success_probability"]
        self._is_reporting = self._request(
            "report",
            _REPORT,
            demand=task["demand"],
            packets=round(self._packets),
            attempts=self._attempts,
            generation_us=self._generation_us,
            through_us=through_us,
        )
