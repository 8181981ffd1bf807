"""Records a conversation, and plays either side of it.

A transcript is a list in the order seen. An entry has the `peer`, the `hour` on the test's clock,
and either a `request` with its `reply`, or a `push`.
"""

import threading
from contextlib import ExitStack, closing
from itertools import count

import msgpack
import zmq

from tests.compatibility.compare import changed_types, changed_values, unknown_statuses
from tests.compatibility.harness import PATIENCE_S, until
from tests.support.daemon import dealer

OF_ONE_RUN = ("id", "key", "boot", "clock_us")


class Line:
    """A peer that sends only what it is told to, and keeps what it is pushed."""

    def __init__(self, endpoint, key_file=None):
        self._socket = dealer(endpoint, key_file)
        self._socket.sndtimeo = self._socket.rcvtimeo = PATIENCE_S * 1000
        self._ids = count(1)
        self.pushes = []

    def exchange(self, request):
        self._socket.send(msgpack.packb(request))
        while "id" not in (message := msgpack.unpackb(self._socket.recv())):
            self.pushes.append(message)
        return message

    def call(self, kind, **fields):
        reply = self.exchange({"v": 1, "type": kind, "id": next(self._ids), **fields})
        assert reply["type"] == "reply", reply
        return reply["result"]

    def pushed(self, wanted):
        def found():
            while self._socket.poll(0):
                self.pushes.append(msgpack.unpackb(self._socket.recv()))
            return next(filter(wanted, self.pushes), None)

        return until(found)

    def close(self):
        self._socket.close()


class _Server:
    """Stands where clients expect the daemon, on a thread."""

    def __enter__(self):
        self.router = zmq.Context.instance().socket(zmq.ROUTER)
        self.router.linger = 0
        self.endpoint = f"tcp://127.0.0.1:{self.router.bind_to_random_port('tcp://127.0.0.1')}"
        self.names = {}
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self.router.close()

    def _run(self):
        while not self._stopping.is_set():
            if self.router.poll(5):
                route, frame = self.router.recv_multipart()
                request = _unpacked(frame)
                if request["type"] == "register":
                    self.names[route] = request["name"]
                self.take(route, request)
            self.idle()

    def send(self, route, message):
        self.router.send_multipart([route, msgpack.packb(message)])

    def idle(self):
        pass


def _unpacked(frame):
    message = msgpack.unpackb(frame)
    # So a transcript can hold legible maps, and still stand for the very bytes.
    assert msgpack.packb(message) == frame
    return message


class Tap(_Server):
    """Passes everything on between the clients and a daemon."""

    def __init__(self, daemon, clock):
        self._daemon, self._clock = daemon, clock
        self._upstream, self._asked, self._entries = {}, {}, []

    def __exit__(self, *_):
        super().__exit__()
        for socket in self._upstream.values():
            socket.close()

    def take(self, route, request):
        if route not in self._upstream:
            self._upstream[route] = dealer(self._daemon.endpoint)
        self._asked[route, request["id"]] = self._note(route, request=request)
        self._upstream[route].send(msgpack.packb(request))

    def idle(self):
        for route, socket in self._upstream.items():
            while socket.poll(0):
                message = _unpacked(socket.recv())
                if "id" in message:
                    self._asked[route, message["id"]]["reply"] = message
                else:
                    self._note(route, push=message)
                self.send(route, message)

    def _note(self, route, **message):
        self._entries.append({"peer": self.names[route], "hour": self._clock.hour(), **message})
        return self._entries[-1]

    def transcript(self):
        """Without the repeats of pushes, heartbeats and acknowledgements."""
        kept = {}
        for index, entry in enumerate(self._entries):
            if "push" in entry:
                gist = entry["push"]
            elif "reply" not in entry:
                continue
            elif entry["request"]["type"] == "heartbeat":
                gist = entry["reply"]["result"] | {"now_us": None}
            else:
                gist = entry["request"]["type"] if _is_chore(entry["request"]) else index
            kept.setdefault((entry["peer"], repr(gist)), entry)
        return list(kept.values())


def _is_chore(request):
    """Whether the client sends it by itself, at no fixed point in the conversation."""
    kind = request["type"]
    return kind.startswith("ack_") or (kind == "heartbeat" and not request.get("not_ready"))


class Playback(_Server):
    """The released daemon's side. The next recorded request moves it on; others get old answers."""

    def __init__(self, transcript):
        self._past, self.remaining = [], list(transcript)
        self.faults = []

    def take(self, route, request):
        def is_alike(entry):
            recorded = entry.get("request", {})
            return (entry["peer"], recorded.get("type")) == (self.names[route], request["type"])

        if self.remaining and is_alike(entry := self.remaining[0]) and not _is_chore(request):
            asked = {key: value for key, value in entry["request"].items() if key not in OF_ONE_RUN}
            self.faults += changed_values(asked, request, request["type"])
            self.send(route, entry["reply"] | {"id": request["id"]})
            self._move_on()
        else:
            entry = next(filter(is_alike, [*reversed(self._past), *self.remaining]), None)
            self.send(route, (entry["reply"] if entry else _UNKNOWN) | {"id": request["id"]})

    def _move_on(self):
        routes = {name: route for route, name in self.names.items()}
        self._past.append(self.remaining.pop(0))
        while self.remaining and ("push" in (e := self.remaining[0]) or _is_chore(e["request"])):
            self._past.append(self.remaining.pop(0))
            if "push" in e:
                self.send(routes[e["peer"]], e["push"])


_UNKNOWN = {"v": 1, "type": "error", "code": "unknown_type", "message": "it was not recorded"}


def converse(code, release, endpoint, clock):
    program = release.folder / "conversation.py"
    return code.json(program, endpoint, *code.command("arqonctl"), clock=clock)


def replay(transcript, daemon, clock, statuses):
    """Plays the released client's side, up to the first answer that it would not understand."""
    lines, ids = {}, {}
    with ExitStack() as stack:
        for entry in transcript:
            if entry["hour"] > clock.hour():
                clock.set(entry["hour"])
            if "push" in entry:
                old, where = entry["push"], f"{entry['peer']}'s push"
                new = lines[entry["peer"]].pushed(_same_news(old, ids))
            else:
                old, where = entry["reply"], entry["request"]["type"]
                if where == "register":
                    lines[entry["peer"]] = stack.enter_context(closing(Line(daemon.endpoint)))
                new = _ask(lines[entry["peer"]], entry["request"], old, ids)
            envelope = {key: old[key] for key in ("v", "type", "id", "code") if key in old}
            faults = [*changed_values(envelope, new, where), *changed_types(old, new, where)]
            if faults := [*faults, *unknown_statuses(new, statuses)]:
                return [*faults, f"in {new}"]
            if where == "submit" and "result" in old:
                ids[old["result"]["id"]] = new["result"]["id"]
        pushes = [push for line in lines.values() for push in line.pushes]
        return list(unknown_statuses(pushes, statuses))


def _ask(line, request, old, ids):
    if isinstance(request.get("demand"), int):
        request = request | {"demand": ids.get(request["demand"], request["demand"])}

    def is_undecided(reply):
        return reply.get("result", {}).get("status") == "registered"

    def answer():
        new = line.exchange(request)
        # The recorded client polled until there was a decision, and today's may take longer.
        is_early = request["type"] == "get_demand" and is_undecided(new) and not is_undecided(old)
        return None if is_early else new

    return until(answer)


def _same_news(old, ids):
    if old["type"] == "schedule":
        wanted = {key: old[key] for key in ("type", "component", "interval")}
        return lambda new: wanted.items() <= new.items()

    def is_it(new):
        if new["type"] != "demand" or new["demand"]["id"] != ids[old["demand"]["id"]]:
            return False
        status, wanted = new["demand"]["status"], old["demand"]["status"]
        # Nothing follows an ending, so to wait on would only delay the failure.
        assert status in (wanted, "accepted", "suspended"), f"expected {wanted}, unlike {new}"
        return status == wanted

    return is_it
