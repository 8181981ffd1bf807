"""A daemon with keys on a grid of local areas, and the swarm of its peers."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import zmq

from arqond.daemon.peers.descriptors import raise_open_files_limit
from arqond.model.demand import Status
from arqond.model.network import Network
from arqond.model.time import SECOND_US
from arqond.protocol.codec import Message, encode_request, unpack_from_daemon
from arqond.protocol.requests import GetStatus, Register, Request
from benchmarks.inputs import Grid
from benchmarks.keyed_daemon import OPERATOR, configure, dealer, enrol
from benchmarks.load.swarm import Swarm

INTERVAL_S = 5
PATIENCE_S = 300
_END_NODES_AN_EGI, _EGIS_AN_AREA, _WIDTH = 10, 5, 4
_LIFETIME_S = 86_400
_PACKETS_A_SECOND = 1


class Site:
    """Nothing here waits for long without letting the swarm run."""

    def __init__(self, directory: Path, end_nodes: int, tree: Path | None) -> None:
        egis = end_nodes // _END_NODES_AN_EGI
        height = max(egis // _EGIS_AN_AREA // _WIDTH, 1)
        self.network = Grid(_WIDTH, height, egis, end_nodes).network
        self._directory, self._tree = directory, tree
        tables = {"scheduling": {"interval_s": INTERVAL_S}}
        self._endpoint = configure(directory, self.network, tables)
        self._keys = enrol(self.network, directory)
        self._operator_key = self._keys.pop(OPERATOR)
        self.logged = Counter[str]()
        """How often each event has been, over all starts."""

    def start(self) -> None:
        """It returns at once."""
        # A release is run from its own tree, which comes first on the path.
        self.daemon = subprocess.Popen(
            [sys.executable, "-m", "arqond", "run", "--config", self._directory / "arqond.toml"],
            cwd=self._tree,
            env=os.environ | ({"PYTHONPATH": str(self._tree)} if self._tree else {}),
            stderr=subprocess.PIPE,
        )
        threading.Thread(target=self._read_log, args=[self.daemon], daemon=True).start()

    def kill(self) -> None:
        self.daemon.kill()
        self.daemon.wait()

    def connect(self, stack: ExitStack) -> None:
        while not self.logged["ready"]:
            if self.daemon.poll() is not None:
                raise RuntimeError(f"the daemon did not start: {[*self.logged]}")
            time.sleep(0.1)
        self.swarm = stack.enter_context(closing(Swarm(self._endpoint, self._keys)))
        context = zmq.Context()
        stack.callback(context.destroy)
        self._operator = dealer(context, self._endpoint, self._operator_key, 100)

    def status(self) -> Message:
        """The answer to the call before this one, or nothing."""
        status: Message = {}
        while self._operator.poll(0):
            result = unpack_from_daemon(self._operator.recv()).get("result", {})
            status = result if "components_up" in result else status
        requests: list[Request] = [Register(name=OPERATOR, role="operator"), GetStatus()]
        for request in requests:
            if self._operator.poll(0, zmq.POLLOUT):
                self._operator.send(encode_request(0, request))
        return status

    def all_are_up(self) -> bool:
        status = self.status()
        is_registered = all(peer.has_been_welcomed for peer in self.swarm.peers.values())
        return is_registered and bool(status) and status["components_up"] == status["components"]

    def submit(self) -> None:
        """Pairs the end nodes off, a third each on one EGI, in one area, and in nearby areas."""
        for source, destination in _pairs(self.network):
            self.swarm.peers[source].wanted = {
                "destination": destination,
                "pairs": 1,
                "window_us": 10_000,
                "min_fidelity": 0.5,
                "minsep_us": 10_000,
                "instances": _PACKETS_A_SECOND * _LIFETIME_S,
                "expiry_us": time.time_ns() // 1000 + _LIFETIME_S * SECOND_US,
            }

    def start_demands(self) -> None:
        """Returns once their attempts and reports are under way."""
        self.submit()
        if not self.swarm.run(PATIENCE_S, self.all_are_decided):
            raise RuntimeError("not every demand was decided")
        self.swarm.run(4 * INTERVAL_S)

    def all_are_decided(self) -> bool:
        demands = self.swarm.tally.demands.values()
        is_waiting = any(peer.wanted for peer in self.swarm.peers.values())
        return not is_waiting and all(Status(each["status"]).decided for each in demands)

    def demands(self) -> Counter[str]:
        return Counter(each["status"] for each in self.swarm.tally.demands.values())

    def loop_seconds(self) -> float:
        """The processor time so far of the daemon's first thread, which runs its event loop."""
        pid = self.daemon.pid
        fields = Path(f"/proc/{pid}/task/{pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def pause(self, seconds: float) -> None:
        self.daemon.send_signal(signal.SIGSTOP)
        try:
            self.swarm.run(seconds)
        finally:
            self.daemon.send_signal(signal.SIGCONT)

    def _read_log(self, daemon: "subprocess.Popen[bytes]") -> None:
        assert daemon.stderr
        with daemon.stderr:
            for line in daemon.stderr:
                text = line.decode().rstrip()
                self.logged[json.loads(text)["event"] if text.startswith("{") else text] += 1


@contextmanager
def running_site(end_nodes: int, tree: Path | None = None) -> Iterator[Site]:
    """With every peer up. `tree` has a release's code."""
    if raise_open_files_limit() < 3 * end_nodes:
        raise RuntimeError(f"the peers need a hard limit of {3 * end_nodes:,} open files")
    with ExitStack() as stack:
        site = Site(Path(stack.enter_context(TemporaryDirectory())), end_nodes, tree)
        site.start()
        stack.callback(site.kill)
        site.connect(stack)
        if not site.swarm.run(PATIENCE_S, site.all_are_up):
            raise RuntimeError("not every peer came up")
        yield site


def _pairs(network: Network) -> Iterator[tuple[str, str]]:
    random = Random(0)
    area_of = {egi: n for n, each in enumerate(network.junctions.values()) for egi in each.egis}
    groups: dict[object, list[str]] = {}
    for name, node in network.end_nodes.items():
        area = area_of[node.egis[0]]
        groups.setdefault(random.choice([node.egis, area, f"{area // 3}"]), []).append(name)
    left_over: list[str] = []
    for names in groups.values():
        random.shuffle(names)
        yield from zip(names[::2], names[1::2], strict=False)
        left_over += names[len(names) // 2 * 2 :]
    left_over.sort(key=lambda name: area_of[network.end_nodes[name].egis[0]])
    yield from zip(left_over[::2], left_over[1::2], strict=False)
