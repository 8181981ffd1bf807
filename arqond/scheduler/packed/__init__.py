"""The planner of the `packed` policy."""
