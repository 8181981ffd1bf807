"""A mock optical switch. It shares no code with the driver that it is there to try."""
