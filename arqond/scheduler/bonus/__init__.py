"""The bonus phase, which hands out the time that the plan leaves free."""
