"""An end node that sends as fast as it can and never reads: `python -m ... ENDPOINT NAME TO`."""

import signal
import sys

import msgpack

from tests.support.daemon import dealer, demand_to

# It ends by itself, even if its test is killed while a send is blocked.
MOST_SECONDS = 900
MOST_MESSAGES = 50_000_000

if __name__ == "__main__":
    signal.alarm(MOST_SECONDS)
    endpoint, name, destination = sys.argv[1:]
    socket = dealer(endpoint)
    for number in range(MOST_MESSAGES):
        fields = [
            {"type": "register", "name": name, "role": "end_node"},
            {"type": "submit", "key": str(number), "demand": demand_to(destination, instances=900)},
            {"type": "quote", "demand": demand_to(destination, instances=3000)},
            {"type": "get_schedule", "component": name},
            {"type": "nonsense", "padding": [{}] * 1000},
        ][number % 5]
        socket.send(msgpack.packb({"v": 1, "id": number, **fields}))
