"""The admission queue, and the cases that it decides."""
