"""A ROUTER that answers as a test tells it to, for what the real daemon does rarely or never."""

import threading
import time

import msgpack
import numpy as np
import zmq

from arqond.model.schedule import ComponentSchedule, TaskEntry
from arqond.protocol.codec import pack

HEARTBEAT_US = 20_000


def task(demand=1, neighbours=("alice", "bob"), **fields):
    usual = {
        "revision": 0,
        "path": ("alice", "egi", "bob"),
        "setup_us": 100,
        "minsep_us": 0,
        "pairs": 1,
        "window_us": 1000,
        "fidelity": 0.9,
    }
    return TaskEntry(demand=demand, neighbours=neighbours, **usual | fields)


def schedule(interval, rows, tasks=None, component="egi", interval_us=1_000_000, bonus=()):
    """Rows are (task index, start_us, end_us). `bonus` lists the numbers of bonus rows."""
    index, start_us, end_us = np.array(rows, np.int64).reshape(-1, 3).T.copy()
    return ComponentSchedule(
        component,
        interval,
        interval_us,
        tuple(tasks or [task()]),
        index.astype(np.int32),
        start_us,
        end_us,
        np.isin(np.arange(len(index)), list(bonus)),
        np.arange(len(index), dtype=np.int32),
    )


def demand(id=1, sequence=1, status="registered", **fields):
    agreement = {
        "revision": 0,
        "path": ["alice", "egi", "bob"],
        "attempt_us": 1000,
        "setup_us": 100,
        "success_probability": 0.5,
        "attempts_per_interval": 10,
        "first_interval": 3,
        "last_interval": 9,
        "instances": 5,
        "service_error": 1e-5,
        "rate_hz": 100.0,
        "fidelity": 0.9,
    }
    return {
        "id": id,
        "sequence": sequence,
        "status": status,
        "source": "alice",
        "destination": "bob",
        "pairs": 1,
        "window_us": 1000,
        "min_fidelity": 0.8,
        "minsep_us": 0,
        "instances": 5,
        "expiry_us": 10**7,
        "start_us": None,
        "session": "",
        "metadata": {},
        "submitted_us": 0,
        "packets": 0,
        "reported": {},
        "agreement": agreement if status == "accepted" else None,
        "reason": None,
        **fields,
    }


def node_view(**fields):
    unknown = dict.fromkeys(["node_id", "fault", "clock_offset_us", "rate_hz", "fidelity"])
    usual = {"name": "egi", "kind": "egi", "peer": "hub", "connected": True, "drained": False}
    return unknown | usual | {"load": 0} | fields


def error(code, message="no"):
    return {"code": code, "message": message}


class ScriptedDaemon:
    """`answers` maps a request's type to a function that gives a result, an `error` or None."""

    def __init__(self):
        self.received = []
        self.ended = []
        self.features = []
        # Long, or a peer would give up on this thread whenever the host holds it up.
        self.dead_after_us = 60_000_000
        self.answers = {
            "register": self.welcome,
            "heartbeat": self.heartbeat,
            "list_demands": lambda request: {"demands": [], "more": False},
        }
        self.endpoint = "tcp://127.0.0.1:*"
        self._outbox = []
        self._thread = None

    def welcome(self, request):
        return {
            "node_id": 1,
            "name": request["name"],
            "components": ["egi", "egi-2"] if request["name"] == "hub" else [request["name"]],
            "interval_us": 1_000_000,
            "offset": 2,
            "heartbeat_us": HEARTBEAT_US,
            "dead_after_us": self.dead_after_us,
            "max_message_bytes": 65_536,
            "now_us": time.time_ns() // 1000,
            **({"features": self.features} if self.features else {}),
        }

    def heartbeat(self, request):
        return {"now_us": request["clock_us"], "ended": self.ended, "faults": {}}

    def of(self, kind):
        return [request for request in self.received if request["type"] == kind]

    def push(self, frame):
        """To whoever spoke last."""
        self._outbox.append(frame)

    def push_demand(self, **fields):
        self.push(pack("demand", {"demand": demand(**fields)}))

    def start(self):
        context = zmq.Context()
        socket = context.socket(zmq.ROUTER)
        socket.linger = 0  # Before the bind, for the reason that the real router gives.
        socket.bind(self.endpoint)
        self.endpoint = socket.last_endpoint.decode()
        self._stopping = False
        self._thread = threading.Thread(target=self._serve, args=(context, socket))
        self._thread.start()

    def stop(self):
        self._stopping = True
        self._thread.join()

    def _serve(self, context, socket):
        routing_id = None
        while not self._stopping:
            if socket.poll(2):
                routing_id, frame = socket.recv_multipart()
                request = msgpack.unpackb(frame)
                self.received.append(request)
                answer = self.answers.get(request["type"], lambda _: {})(request)
                if answer is not None:
                    kind, body = (
                        ("error", answer) if "code" in answer else ("reply", {"result": answer})
                    )
                    socket.send_multipart([routing_id, pack(kind, {"id": request["id"], **body})])
            while self._outbox:
                socket.send_multipart([routing_id, self._outbox.pop(0)])
        context.destroy()
