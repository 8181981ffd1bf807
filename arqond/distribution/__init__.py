"""Schedule Manager: each component's part of a schedule, and who has taken it."""
