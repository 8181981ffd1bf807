"""Wire messages and their codec, shared by the daemon and its peers."""
