"""The state on disk: one SQLite file."""

from arqond.daemon.store.database import StateError
from arqond.daemon.store.store import Store, WriteError

__all__ = ["StateError", "Store", "WriteError"]
