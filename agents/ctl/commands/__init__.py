"""The commands: what each takes, and what it asks of the daemon."""
