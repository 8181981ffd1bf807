"""Additions to protocol version 1. At registration, each side names those that it understands."""

CALENDAR = "calendar"
"""Of the daemon: `amend`, `preempt`, `free`, `calendar`, `usage` and maintenance."""

STREAM = "stream"
"""An end node counts any number of packets in one attempt. The daemon takes streams and shares."""

CHANNELS = "channels"
"""A peer runs attempts side by side, each on the channel that its schedule names."""
