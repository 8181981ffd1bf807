"""The waiting model: lower bounds on how soon links that wait for each other make a packet.

The wait for all links to hold a pair gives the wait for one pair from end to end, and that gives
the wait for a packet. Times are in seconds. Every rounding makes a wait longer.
"""
