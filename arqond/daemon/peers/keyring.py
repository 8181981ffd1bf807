"""The enrolled keys, as the running daemon knows them."""

import structlog

from arqond.files.keys import KeysDirectory
from arqond.gateway.sessions import Identity

log = structlog.get_logger()


class Keyring:
    def __init__(self, directory: KeysDirectory) -> None:
        self._directory = directory
        self.server = directory.server_keys()
        self.load()

    def load(self) -> None:
        self._loaded_ns = self._directory.changed_ns()
        enrolments, errors = self._directory.enrolments()
        for error in errors:
            log.error("a key is ignored", cause=str(error))
        self.bad_files = len(errors)
        self.identities = {each.public_key: Identity(each.name, each.role) for each in enrolments}

    def is_stale(self) -> bool:
        return self._directory.changed_ns() != self._loaded_ns
