"""What attempts should have yielded, what they did, and whether chance explains the difference."""
