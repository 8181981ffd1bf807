"""Peers and a core on a virtual clock, with a real database behind them."""

from arqond.daemon.store import Store
from tests.support.core import Wire, with_parts


class Stored(Wire):
    """With `disk_is_full`, writes fail. Without a directory it is a plain `Wire`."""

    def __init__(self, directory, **settings):
        self.directory, self.disk_is_full, self.store = directory, False, None
        self._open()
        super().__init__(**settings)

    def finish_write(self, succeeds=True):
        succeeds = succeeds and not self.disk_is_full
        if succeeds and self.store:
            self.store.write(self.writing.changes, self.writing.must_sync)
        super().finish_write(succeeds)

    def restart(self):
        saved = self.saved()
        self._open()
        self.start(with_parts(self.store.load() if self.store else saved))
        self.bring_up()

    def close(self):
        if self.store:
            self.store.close()

    def _open(self):
        if self.directory:
            self.close()
            self.store = Store(self.directory)
            self.store._database.execute("PRAGMA synchronous = OFF")  # the power never fails here
            self.archive = self.store.archive
