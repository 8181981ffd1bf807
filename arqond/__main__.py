"""The entry point. It imports nothing slow until the daemon's signals are taken care of."""

import os
import signal
import sys


def main() -> None:
    try:
        import arqond.cli  # noqa: F401
    except ModuleNotFoundError as error:
        # The light install has a stand-in for it, whose error says what to do.
        sys.exit(f"error: {error}")
    if sys.argv[1:2] == ["run"]:
        # A reload stays pending until the daemon unblocks it.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
        signal.signal(signal.SIGTERM, _stop)
        signal.signal(signal.SIGINT, _stop)
    from arqond.cli.main import app

    _warn_of_two_installs()
    app(prog_name="arqond")


def _warn_of_two_installs() -> None:
    """pip lets two distributions own one file, and has no way to declare that they conflict."""
    from importlib.metadata import distributions

    if any(distributions(name="arqon-client")):
        print(
            "warning: arqond and arqon-client are both installed. They share files, so removing or "
            "upgrading one breaks the other. Run `pip uninstall arqond arqon-client`, and then "
            "`pip install .` in arqond's checkout, which includes the client.",
            file=sys.stderr,
        )


def _stop(*_: object) -> None:
    """Nothing is open yet, and an exception could be swallowed by the import that it broke."""
    os.write(2, b"arqond was stopped before it had started\n")
    os._exit(0)


if __name__ == "__main__":
    main()
