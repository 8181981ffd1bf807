"""The paper's evaluation, rerun on the scenarios in etc/scenarios."""
