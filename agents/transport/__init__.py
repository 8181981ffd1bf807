"""A peer's connection to the daemon, whatever its role."""
