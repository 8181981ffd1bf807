"""Runs first in each process of these tests: it ties the process to one tree and one clock."""

import atexit
import gc
import os
import sys
import time
from importlib.machinery import PathFinder
from pathlib import Path

PACKAGES = ("arqond", "agents", "hardware_stubs")


class OneTree:
    """An editable install would otherwise supply, from the checkout, whatever the tree lacks."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name.partition(".")[0] not in PACKAGES:
            return None
        tree = os.environ["COMPATIBILITY_TREE"]
        spec = PathFinder.find_spec(name, path)
        if not (spec and spec.origin and Path(spec.origin).is_relative_to(tree)):
            raise ModuleNotFoundError(f"{name} is not in {tree}", name=name)
        if name in PACKAGES:
            with Path(os.environ["COMPATIBILITY_IMPORTS"]).open("a") as log:
                log.write(f"{os.getpid()} {Path(spec.origin).parents[1]}\n")
        return spec


sys.meta_path.insert(0, OneTree)

# This module hides the one in tests/support/quick_start, so it does the same.
gc.set_threshold(100_000)
atexit.register(gc.freeze)

if shift_file := os.environ.get("COMPATIBILITY_CLOCK"):
    real_ns = time.time_ns
    time.time_ns = lambda: real_ns() + int(Path(shift_file).read_text())
    time.time = lambda: time.time_ns() / 1e9
