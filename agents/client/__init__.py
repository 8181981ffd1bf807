"""The client of an end node."""
