"""The entry point. It imports nothing slow until the daemon's signals are taken care of."""

import os
import signal
import sys


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        # A reload stays pending until the daemon unblocks it.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
        signal.signal(signal.SIGTERM, _stop)
        signal.signal(signal.SIGINT, _stop)
    from arqond.cli.main import app

    app(prog_name="arqond")


def _stop(*_: object) -> None:
    """Nothing is open yet, and an exception could be swallowed by the import that it broke."""
    os.write(2, b"arqond was stopped before it had started\n")
    os._exit(0)


if __name__ == "__main__":
    main()
