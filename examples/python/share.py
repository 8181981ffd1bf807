"""Books a quarter of a path for three hours, and also takes whatever time is idle."""

from agents.blocking import connect

with connect("tcp://127.0.0.1:5570", "node-10", features=["stream"]) as node:
    booked = node.submit("node-11", share=0.25, min_fidelity=0.9, start="2h", expiry="5h")
    idle = node.submit("node-11", share=0, min_fidelity=0.9, session="qkd")
    print(f"{booked.accepted().packet_rate_hz:.0f} packets a second")
    print(booked.amend(share=0.5).share)
    booked.terminate()
    idle.terminate()
