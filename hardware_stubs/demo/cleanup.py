"""Leads a testbed's process group, and ends it when standard input closes.

The testbed's owner holds the other end of that pipe, so the group and its directory go even if
the owner is killed outright. Run as a script, it imports nothing of ours and starts at once.
"""

import os
import shutil
import signal
import sys
import time

GRACE_S = 1.0


def clean_up(directory: str) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # The owner writes a byte once its children are gone. Otherwise they may still write.
    if not sys.stdin.buffer.read():
        os.killpg(0, signal.SIGTERM)
        time.sleep(GRACE_S)
    shutil.rmtree(directory, ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    if os.getpgrp() != os.getpid():
        sys.exit("this script must lead a process group of its own")
    clean_up(sys.argv[1])
