"""Runs in the Python that has SeQUeNCe, and knows nothing of the controller.

It answers each line of JSON, a `Batch`, with a line of JSON. Its argument is how many processes.
"""

import json
import signal
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import accumulate, combinations, pairwise
from random import Random
from typing import Any

from sequence.app.request_app import RequestApp
from sequence.topology.router_net_topo import RouterNetTopo

from benchmarks.referee.attempts import FIBRE_KM_PER_S, Batch, Line, Packet

LOSS_DB_PER_KM = 0.2
MEMORY_EFFICIENCY = 0.65

_PS_PER_US = 10**6
_START_PS = 10**12
"""When an attempt starts, long after the routers have agreed on its reservation."""
_ANY_FIDELITY = 0.01
"""SeQUeNCe would purify pairs that are worse than was asked."""


def play(batch: Batch, index: int) -> list[float]:
    """One attempt, on a network of its own: when both ends had each pair, from its start."""
    topology = RouterNetTopo(_topology(batch.line, Random(f"{batch.seed}, attempt {index}")))
    timeline = topology.get_timeline()
    first, *_, last = topology.get_nodes_by_type(RouterNetTopo.QUANTUM_ROUTER)
    arrivals_us: dict[str, list[float]] = {first.name: [], last.name: []}

    def pairs_us() -> list[float]:
        return list(map(max, *arrivals_us.values()))

    def receive(app: Any, peer: str, memory: Any) -> None:
        if memory.state == "ENTANGLED" and memory.remote_node == peer:
            arrivals_us[app.node.name].append((timeline.now() - _START_PS) / _PS_PER_US)
            if batch.until and batch.until.count(pairs_us()):
                timeline.stop()
        RequestApp.get_memory(app, memory)

    source, destination = RequestApp(first), RequestApp(last)
    source.get_memory = partial(receive, source, last.name)
    destination.get_memory = partial(receive, destination, first.name)
    timeline.stop_time = _START_PS + batch.generation_us[index] * _PS_PER_US
    timeline.init()
    source.start(last.name, _START_PS, timeline.stop_time, 1, _ANY_FIDELITY)
    timeline.run()
    if not source.reservation_result:
        raise RuntimeError(f"SeQUeNCe refused a reservation on {batch.line}")
    return pairs_us()


def _topology(line: Line, random: Random) -> dict[str, Any]:
    """Barrett-Kok links, one memory for each end of a link, and messages along the same fibre."""
    names = [f"router-{place}" for place in range(len(line.links_km) + 1)]
    places_km = dict(zip(names, accumulate(line.links_km, initial=0), strict=True))
    hardware = {
        "MemoryArray": {"efficiency": MEMORY_EFFICIENCY},
        "EntanglementSwapping": {"swapping_success_prob": line.swap_success},
    }
    return {
        "templates": {"router": hardware},
        "nodes": [
            {
                "name": name,
                "type": RouterNetTopo.QUANTUM_ROUTER,
                "template": "router",
                "memo_size": 1 if name in (names[0], names[-1]) else 2,
                "seed": random.getrandbits(64),
            }
            for name in names
        ],
        "qconnections": [
            {
                "node1": left,
                "node2": right,
                "type": RouterNetTopo.MEET_IN_THE_MID,
                "distance": round(km * 1000),
                "attenuation": LOSS_DB_PER_KM / 1000,
                "seed": random.getrandbits(64),
            }
            for (left, right), km in zip(pairwise(names), line.links_km, strict=True)
        ],
        "cconnections": [
            {
                "node1": left,
                "node2": right,
                "delay": round((places_km[right] - places_km[left]) / FIBRE_KM_PER_S * 1e12),
            }
            for left, right in combinations(names, 2)
        ],
    }


def _read(text: str) -> Batch:
    fields = json.loads(text)
    until = fields["until"] and Packet(**fields["until"])
    return Batch(**fields | {"line": Line(**fields["line"]), "until": until})


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # The referee speaks of an interruption.
    with ProcessPoolExecutor(int(sys.argv[1])) as pool:
        for batch in map(_read, sys.stdin):
            pairs = pool.map(partial(play, batch), range(len(batch.generation_us)))
            print(json.dumps(list(pairs)), flush=True)
