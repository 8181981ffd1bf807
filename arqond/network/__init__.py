"""Network Manager: the resource graph, its health, its paths and their capabilities."""
