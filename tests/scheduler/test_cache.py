"""No state of numba's cache stops a start. `run`, `plan` and `simulate` all compile this way."""

import os
import resource
import subprocess
import sys

import pytest

PROGRAM = """
from arqond.scheduler.compiled import kernel

@kernel
def answer(number):
    return number + 0x1234567

print(hex(answer(1)), "loaded" if answer.stats.cache_hits else "compiled")
"""
COMPILED, LOADED = "0x1234568 compiled\n", "0x1234568 loaded\n"
CONSTANT = (0x1234567).to_bytes(4, sys.byteorder)


def start(directory, **options):
    program = directory / "program.py"
    if not program.exists():
        program.write_text(PROGRAM)
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    env = {name: value for name, value in os.environ.items() if name not in unset}
    env |= {"HOME": os.devnull, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, program], capture_output=True, text=True, env=env, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout, done.stderr


@pytest.mark.parametrize(
    ("suffix", "spoil"),
    [
        ("nbi", lambda data: b""),
        ("nbi", lambda data: bytes(len(data))),
        ("nbc", lambda data: data[: len(data) // 2]),
        # The pickle is sound, but the machine code in it is not.
        ("nbc", lambda data: data.replace(CONSTANT, bytes(4))),
    ],
    ids=["empty index", "zeroed index", "cut code", "changed code"],
)
def test_a_damaged_file_is_replaced(tmp_path, suffix, spoil):
    start(tmp_path)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(spoil(file.read_bytes()))
    assert [start(tmp_path), start(tmp_path)] == [(COMPILED, ""), (LOADED, "")]


def test_with_no_directory_to_write_to_it_compiles_and_says_what_to_set(tmp_path):
    # Unlike a mode, a file in the directory's place stops root too.
    (tmp_path / "__pycache__").touch()
    output, warning = start(tmp_path)
    assert (output, warning.count("set NUMBA_CACHE_DIR")) == (COMPILED, 1)


def test_on_a_full_disk_it_compiles_even_if_the_index_is_damaged(tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

    assert start(tmp_path, preexec_fn=fill)[0] == COMPILED
    start(tmp_path)
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    assert start(tmp_path, preexec_fn=fill)[0] == COMPILED
