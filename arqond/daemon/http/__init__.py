"""The read-only HTTP server: metrics, probes and the live page."""
