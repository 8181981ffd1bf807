"""An end node that sends as fast as it can and never reads: `python -m ... ENDPOINT NAME TO`."""

import sys
from itertools import count

import msgpack

from tests.support.daemon import dealer, demand_to

if __name__ == "__main__":
    endpoint, name, destination = sys.argv[1:]
    socket = dealer(endpoint)
    for number in count():
        fields = [
            {"type": "register", "name": name, "role": "end_node"},
            {"type": "submit", "key": str(number), "demand": demand_to(destination, instances=900)},
            {"type": "quote", "demand": demand_to(destination, instances=3000)},
            {"type": "get_schedule", "component": name},
            {"type": "nonsense", "padding": [{}] * 1000},
        ][number % 5]
        socket.send(msgpack.packb({"v": 1, "id": number, **fields}))
