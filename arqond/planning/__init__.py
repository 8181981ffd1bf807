"""What `arqond plan` does: it replays a file of demands, and reports the decisions."""
