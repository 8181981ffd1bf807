"""The bonus phase, which hands out the time that the plan leaves free.

Minimal attempts stay where the plan has them. Placing them afresh in the same sweep fills hardly
more of the time, and takes several sweeps to find a valid schedule.
"""
