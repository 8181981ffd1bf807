"""The controller's heavy work, which runs in a worker process or in line."""
