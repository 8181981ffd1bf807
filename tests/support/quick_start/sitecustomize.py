"""Most of the tests' processes do little but import and exit, and a third of that is collection."""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)
