"""All of the daemon's I/O: sockets, clock, workers, store, metrics and systemd."""
