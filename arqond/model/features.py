"""Additions to protocol version 1. At registration, each side names those that it understands."""

CALENDAR = "calendar"
"""Of the daemon: `amend`, `preempt`, `free`, `calendar`, `usage` and maintenance."""

STREAM = "stream"
"""An end node counts any number of packets in one attempt. The daemon takes streams and shares."""

WAITING = "waiting"
"""Of the daemon: `memory_s`, `swap_fidelity` and `delay_s` in a declaration."""

YIELD = "yield"
"""Of the daemon: attempts in a report, skipped ones in a heartbeat, and `explain`."""

BESIDE = "beside"
"""Of the daemon: `join` and `leave`, for a program beside an end node's main one."""

CHANNELS = "channels"
"""A peer runs attempts side by side, each on the channel that its schedule names."""
