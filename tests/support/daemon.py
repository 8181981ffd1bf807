"""A real daemon on free loopback ports, and a peer that uses nothing but pyzmq and msgpack."""

import json
import subprocess
import sys
import threading
import time
import tomllib
import urllib.error
import urllib.request
from itertools import count
from pathlib import Path

import msgpack
import tomli_w
import zmq

from hardware_stubs.demo.processes import free_ports
from tests.support.forked import Forked
from tests.support.patience import PROCESS_S, STEP_S
from tests.support.stalls import PATIENT_HEALTH

SMALL_NETWORK = """
[egi.egi-a]
hub = "hub-a"
rate_hz = 2000
fidelity = 0.97
setup_s = 0.001

[end_node.alice]
egis = ["egi-a"]

[end_node.bob]
egis = ["egi-a"]
discoverable = true

[end_node.carol]
egis = ["egi-a"]

[end_node.dave]
egis = ["egi-a"]
"""

QUICK = {
    "scheduling": {"interval_s": 0.5},
    # A stall makes a clock look behind, which counts only if it lasts for `dead_after_s`.
    "health": PATIENT_HEALTH | {"heartbeat_s": 0.2, "hold_down_s": 0, "max_clock_offset_s": 1},
}


def wait_for(condition, timeout_s=STEP_S):
    deadline = time.monotonic() + timeout_s
    while True:
        # Read first, so that a stall is followed by another look at the condition.
        is_last = time.monotonic() >= deadline
        if value := condition():
            return value
        assert not is_last, "the condition never held"
        time.sleep(0.02)


def wait_until(wall_us):
    wait_for(lambda: time.time() * 1e6 >= wall_us)


def arqond(*arguments, **options):
    command = [sys.executable, "-m", "arqond", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PROCESS_S, **options)


class Daemon:
    """`with Daemon(tmp_path, scheduling={"bonus": False}) as daemon:` starts and stops it.

    `network` is TOML text or a path. Other keywords are tables of the configuration, laid over
    QUICK. With `keys=True` every peer of the network and the operator "op" gets `key_file(name)`.
    With an `env` it starts in a new interpreter, and without one it is forked, which is cheaper.
    """

    def __init__(self, directory, network=SMALL_NETWORK, keys=False, env=None, **tables):
        self.directory = Path(directory)
        port, http_port = free_ports(2)
        self.endpoint = f"tcp://127.0.0.1:{port}"
        self.http = f"127.0.0.1:{http_port}"
        self.config = self.directory / "arqond.toml"
        self.network = self.directory / "network.toml"
        self.state_dir = self.directory / "state"
        self.env = env
        self.process = None
        self.logs = []
        self._keys = keys
        self.network.write_text(network.read_text() if isinstance(network, Path) else network)
        listen = {"endpoint": self.endpoint, "http": self.http}
        self._tables = QUICK | {"listen": listen | ({"keys_dir": "keys"} if keys else {})}
        self.configure(**tables)
        if keys:
            made = self.keys("add", "op", "--role", "operator", "--all", "--out", self.directory)
            assert made.exit_code == 0, made.output

    def configure(self, **tables):
        for name, table in tables.items():
            self._tables[name] = self._tables.get(name, {}) | table
        top = {"network": "network.toml", "state_dir": "state"}
        self.config.write_text(tomli_w.dumps(top | self._tables))

    def keys(self, *arguments):
        # Imported here, since the processes that want only a peer should start quickly.
        from typer.testing import CliRunner

        from arqond.cli.main import app

        words = ["keys", *map(str, arguments), "--config", str(self.config)]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    def key_file(self, name):
        return self.directory / f"{name}.key" if self._keys else None

    def start(self):
        self.logs = logs = []
        words = ["run", "--config", self.config]
        if self.env:
            command = [sys.executable, "-m", "arqond", *words]
            self.process = subprocess.Popen(
                command, stderr=subprocess.PIPE, text=True, env=self.env
            )
        else:
            self.process = Forked(*words)
        threading.Thread(target=_collect, args=(self.process.stderr, logs), daemon=True).start()
        wait_for(lambda: self.logged("ready") or self.process.poll() is not None, PROCESS_S)
        assert self.process.poll() is None, logs
        return self

    def stop(self):
        self.process.terminate()
        try:
            return self.process.wait(STEP_S)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def logged(self, event, **fields):
        wanted = {"event": event, **fields}.items()
        return [line for line in list(self.logs) if wanted <= line.items()]

    def worker_pid(self, role):
        return self.logged("worker started", role=role)[-1]["pid"]

    def get(self, path, headers=None):
        """The status and the text of an HTTP answer."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(f"http://{self.http}{path}", headers=headers or {})
        try:
            with opener.open(request, timeout=STEP_S) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def metric(self, series):
        lines = self.get("/metrics")[1].splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"{series} "))

    def peer(self, name, role="end_node", **options):
        return Peer(self.endpoint, name, role, self.key_file(name), **options)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        print(*self.logs[-200:], sep="\n")


def _collect(stream, logs):
    with stream:
        for line in stream:
            logs.append(json.loads(line) if line.startswith("{") else {"event": line.rstrip()})


class Refused(Exception):
    @property
    def code(self):
        return self.args[0]

    @property
    def message(self):
        return self.args[1]

    @property
    def reason(self):
        return self.args[2]


class Peer:
    """Registers, beats and acknowledges on a thread, and keeps what it is pushed."""

    def __init__(self, endpoint, name, role, key_file=None, acknowledges=True):
        self.name, self.role, self.acknowledges = name, role, acknowledges
        self.demands, self.schedules, self.republished = {}, {}, []
        self._replies, self._ids, self._keys = {}, count(1), count(1)
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._socket = dealer(endpoint, key_file)
        self.welcome = self.call("register", name=name, role=role, boot="first")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def call(self, kind, **fields):
        request_id = wait_for(lambda: self._send(kind, **fields))
        reply = wait_for(lambda: self._pump() or self._replies.pop(request_id, None))
        if reply["type"] == "error":
            raise Refused(reply["code"], reply["message"], reply.get("reason"))
        return reply["result"]

    def submit(self, destination, **terms):
        key = f"{self.name}-{next(self._keys)}"
        return self.call("submit", key=key, demand=demand_to(destination, **terms))

    def await_status(self, demand_id, *statuses):
        wait_for(lambda: self.demands.get(demand_id, {}).get("status") in statuses)
        return self.demands[demand_id]

    def close(self):
        self._closing.set()
        self._thread.join()
        self._socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _send(self, kind, request_id=None, **fields):
        request_id = next(self._ids) if request_id is None else request_id
        frame = msgpack.packb({"v": 1, "type": kind, "id": request_id, **fields})
        with self._lock:
            try:
                self._socket.send(frame, zmq.DONTWAIT)
            except zmq.Again:
                return None
        return request_id

    def _run(self):
        for turn in count():
            if self._closing.wait(0.02):
                return
            if turn % 10 == 0:
                self._send("heartbeat", 0)
            self._pump()

    def _pump(self):
        with self._lock:
            while self._socket.poll(0):
                self._take(msgpack.unpackb(self._socket.recv()))

    def _take(self, message):
        if message["type"] == "demand":
            demand = message["demand"]
            self.demands[demand["id"]] = demand
            self._send("ack_demand", 0, demand=demand["id"], sequence=demand["sequence"])
        elif message["type"] == "schedule":
            key = {"component": message["component"], "interval": message["interval"]}
            if self.schedules.setdefault(tuple(key.values()), message) != message:
                self.republished.append(key)
            if self.acknowledges:
                self._send("ack_schedule", 0, **key)
        elif message["id"]:
            self._replies[message["id"]] = message
        elif message.get("code") == "not_registered":
            self._send("register", 0, name=self.name, role=self.role, boot="first")


def dealer(endpoint, key_file=None):
    peer = zmq.Context.instance().socket(zmq.DEALER)
    peer.linger, peer.immediate = 0, True
    if key_file:
        keys = tomllib.loads(Path(key_file).read_text())
        peer.curve_serverkey = keys["server_key"].encode()
        peer.curve_publickey = keys["public_key"].encode()
        peer.curve_secretkey = keys["secret_key"].encode()
    if endpoint:
        peer.connect(endpoint)
    return peer


def demand_to(destination, expiry_s=60, **terms):
    return {
        "destination": destination,
        "pairs": 1,
        "window_us": 10_000,
        "min_fidelity": 0.8,
        "minsep_us": 1000,
        "instances": 100,
        "expiry_us": round((time.time() + expiry_s) * 1e6),
    } | terms
