"""Books the first two hours from this time tomorrow that fit, then asks for more packets."""

from agents import NotAccepted, to_datetime
from agents.blocking import connect

with connect("tcp://127.0.0.1:5570", "node-11") as node:
    terms = {"instances": 1000, "min_fidelity": 0.9, "start": "24h", "expiry": "26h"}
    window = node.free("node-14", **terms).windows[0]
    terms |= {"start": to_datetime(window.from_us), "expiry": to_datetime(window.until_us)}
    demand = node.submit("node-14", session="tomorrow", **terms)
    demand.accepted()
    try:
        demand.amend(instances=2000)
    except NotAccepted as rejection:
        print(rejection)  # the booking for 1,000 packets still holds
    print(demand.view.instances, "packets, with", len(demand.pauses), "pauses")
    demand.terminate()
