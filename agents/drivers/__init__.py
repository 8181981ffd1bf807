"""Drivers that a lab can use as they are, with options in place of code."""
