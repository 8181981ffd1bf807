"""The planner of the `direct` policy."""
