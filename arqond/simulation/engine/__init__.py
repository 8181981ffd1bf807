"""One run of the controller against sampled end nodes and links."""
