"""The read-only page: the network, the schedule and the demands, live or as one file."""
