"""Other tools' topologies, turned into networks."""
