"""Who a peer is."""

from pathlib import Path

from agents.errors import BadArgument, checking_arguments
from arqond.protocol.credentials import Credentials

KeyFile = str | Path | Credentials


def identify(name: str | None, key: KeyFile | None) -> tuple[str, Credentials | None]:
    """A peer's name and keys, from a name, a key file, or both."""
    if key is None:
        if not name:
            raise BadArgument("give a name or a key file")
        return name, None
    with checking_arguments():
        credentials = key if isinstance(key, Credentials) else Credentials.read(key)
    if name not in (None, credentials.name):
        raise BadArgument(f"the key file belongs to {credentials.name!r}, not to {name!r}")
    return credentials.name, credentials
