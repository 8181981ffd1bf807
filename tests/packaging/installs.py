"""Environments outside the checkout, filled by pip as a user would fill them."""

import csv
import os
import subprocess
import sys
import venv

from tests.support.checkout import ROOT

# A user has neither: one would lend the checkout's code, and the other would hide litter.
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")}


def idly(*command, cwd=None):
    """Runs a build, which must succeed, with the time that the real-time tests leave."""
    done = subprocess.run(
        ["nice", "-n", "19", *command], capture_output=True, text=True, env=CLEAN, cwd=cwd
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    def __init__(self, directory):
        venv.create(directory, symlinks=True)
        self.directory = directory
        self.bin = directory / "bin"
        (self.site,) = directory.glob("lib/python*/site-packages")

    def pip(self, *words):
        python = self.bin / "python"
        idly(sys.executable, "-m", "pip", "--python", python, "--disable-pip-version-check", *words)

    def install(self, *words):
        self.pip("install", "--no-compile", "-c", ROOT / "constraints.txt", *words)

    def start(self, program, *words):
        return subprocess.Popen([self.bin / program, *words], env=CLEAN, cwd=self.directory)

    def run(self, program, *words):
        command = [self.bin / program, *words]
        return subprocess.run(
            command, capture_output=True, text=True, env=CLEAN, cwd=self.directory
        )

    def output(self, program, *words):
        done = self.run(program, *words)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def shipped(self):
        """The digest of each file that the light install put in a package."""
        (record,) = self.site.glob("arqon_client-*/RECORD")
        rows = csv.reader(record.read_text().splitlines())
        return {name: digest for name, digest, _ in rows if name.startswith(("agents/", "arqond/"))}
