"""The programs that these tests need, and a skip where one is absent."""

import shutil
import subprocess

import pytest


def needs(*programs):
    absent = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(absent), reason=f"{' and '.join(absent)} is not installed")


def run(*command, **options):
    """What it printed, on either stream. It must succeed."""
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
