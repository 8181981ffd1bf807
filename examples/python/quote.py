"""Finds a server, asks for a quote, and takes the counter-offer if there is one."""

from agents import to_datetime
from agents.blocking import connect

with connect("tcp://127.0.0.1:5570", "node-11") as node:
    server = node.discover()[0]
    route = node.capabilities(server).routes[0]
    print(f"{server}: {route.rate_hz:.0f} pairs a second, of fidelity {route.fidelity:.3f}")

    terms = {
        "pairs": 2,
        "window": "20ms",
        "min_fidelity": 0.9,
        "instances": 100,
        "start": "1h",
        "expiry": "2h",
    }
    quote = node.quote(server, **terms)
    if quote.reason and quote.reason.offers:
        offer = quote.reason.offers[0]
        terms |= {"instances": offer.instances, "expiry": to_datetime(offer.expiry_us)}
    demand = node.submit(server, session="tonight", **terms)
    print(demand.decision().status)
    demand.terminate()
