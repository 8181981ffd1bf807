"""What Prometheus scrapes: counts of events, and gauges of the state."""
