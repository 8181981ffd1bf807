"""A file that is deleted when a write fails, and made again once the state is whole.

Deleting needs no free space and makes some. While the file is missing, a restart knows that peers
may have heard more than the database holds; the same goes for a backup restored without it.
"""

import os
from pathlib import Path

SIZE_BYTES = 4 * 2**20


class Ballast:
    def __init__(self, directory: Path) -> None:
        self._path = directory / "ballast"
        self._draft = directory / "ballast.new"

    def is_in_place(self) -> bool:
        return self._path.exists()

    def reserve(self) -> None:
        with self._draft.open("wb") as file:
            # Random, so that a compressing file system really gives it the room.
            file.write(os.urandom(SIZE_BYTES))
            file.flush()
            os.fsync(file.fileno())

    def put_in_place(self) -> None:
        self._draft.replace(self._path)

    def drop(self) -> None:
        self._draft.unlink(missing_ok=True)
        self._path.unlink(missing_ok=True)
        directory = os.open(self._path.parent, os.O_RDONLY)
        try:
            os.fsync(directory)
        finally:
            os.close(directory)
