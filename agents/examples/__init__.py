"""Drivers to copy from."""
