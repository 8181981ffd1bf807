"""The daemon's answers, laid out for people and for other programs."""
