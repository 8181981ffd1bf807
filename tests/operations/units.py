"""Reads the unit files."""

from collections import defaultdict

from tests.support.checkout import ROOT

UNITS = sorted((ROOT / "systemd").glob("*.service"))


def settings(text):
    """Each key, with the value of every line that sets it."""
    found = defaultdict(list)
    for line in text.splitlines():
        if "=" in line and not line.startswith("#"):
            key, _, value = line.partition("=")
            found[key].append(value)
    return found
