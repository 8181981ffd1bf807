"""Holds each agreement against what comes of it: attempts skipped, and packets reported."""
