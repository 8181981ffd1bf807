"""A whole testbed as real processes, and the command that shows it at work."""
