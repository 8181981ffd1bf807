"""The processes that run the core's jobs."""
