"""One run of the controller against sampled end nodes and links.

The bonus phase is never cut off, a failure is known at once, and no schedule is encoded or late. An
attempt that overlaps an outage yields nothing. End nodes have every feature and no limit on their
share, run every attempt, and report as each interval ends, or at once for the last packet. A run
goes on under full load until every counted demand has ended, since stopping on time would keep the
demands that end early and drop those that miss.
"""
