"""A server that runs each of its end node's four channels in a thread of its own.

`entangle` stands for your own code. It runs one attempt, and says whether a packet came of it.
"""

from threading import Thread

from my_lab import entangle

from agents.blocking import connect


def serve(node, channel: int) -> None:
    for attempt in node.attempts(channel=channel):
        demand = node.demand(attempt.demand)  # None for a calibration
        if demand:
            demand.add_packets(1 if entangle(attempt) else 0)


with connect("tcp://127.0.0.1:5570", "node-14", features=["channels"]) as node:
    for channel in range(1, 4):
        Thread(target=serve, args=(node, channel), daemon=True).start()
    serve(node, 0)
