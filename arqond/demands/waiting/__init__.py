"""The waiting model: lower bounds on how soon links that wait for each other make a packet.

The wait for all links to hold a pair gives the wait for one pair from end to end, and that gives
the wait for a packet. Times are in seconds. Every rounding makes a wait longer.

Samples come from fixed seeds, so a path always gets the same bound. All links swap at once; a
junction that swaps sooner does at least as well while memories last. tests/demands/test_waiting.py
holds the bound against Monte Carlo runs and against times from SeQUeNCe.
"""
