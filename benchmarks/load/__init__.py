"""A real daemon with thousands of live peers, each with its own connection and key."""
