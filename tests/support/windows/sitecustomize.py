"""With this directory on its path, a Python process lacks what it would lack on Windows."""

from tests.support.windows.emulation import install

install()
