"""Types the commands of docs/tutorial.md into two shells, and looks for what the page shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from hardware_stubs.demo.testbed import DEAD_AFTER_S
from tests.support.checkout import ROOT, manual
from tests.support.daemon import wait_for
from tests.support.patience import PROCESS_S, patient

STEPS = re.findall(r"```sh\n(.*?)```(?:\s*```text\n(.*?)```)?", manual("tutorial.md"), re.DOTALL)
VARYING = {
    r"40431": r"\d+",
    r"/tmp/arqon-demo-\w+": r"\S+",
    r"Thu|UTC": r"[A-Z]\w+",
    r"2026-12-31": r"\d{4}-\d\d-\d\d",
    r"\+00:00": r"\+0[12]:00",
    r"154795|359,361|642,965": r"[1-9][\d,]{3,}",
}
"""What differs from run to run, and what may stand in its place. All else must be as printed."""
ONLY_LOOKS = re.compile(r"arqonctl (nodes|demand \d|explain \d)\n")


def pattern_of(line):
    def piece(found):
        return list(VARYING.values())[found.lastindex - 1] if found.lastindex else "\\" + found[0]

    choices = "|".join(f"({each})" for each in VARYING)
    return re.sub(rf"{choices}|[^\w\s]", piece, " ".join(line.split()))


def shows(output, excerpt):
    """Whether each line of the excerpt begins a line of the output, in the same order."""
    lines = (" ".join(line.split()) for line in output.splitlines())
    patterns = (rf"{pattern_of(each)}(?!\w)" for each in excerpt.splitlines())
    return all(any(re.match(pattern, line) for line in lines) for pattern in patterns)


@contextmanager
def first_terminal(command, screen, place):
    with screen.open("w") as output:
        lab = subprocess.Popen(["bash", "-c", f"exec {command}"], stdout=output, **place)
    try:
        yield lab
    finally:
        lab.kill()
        lab.wait()


class SecondTerminal:
    """Each block gets a new shell, which takes over the variables of the last one from a file."""

    def __init__(self, variables, place):
        self._variables, self._place = shlex.quote(str(variables)), place
        variables.write_text("")

    def follow(self, commands, excerpt):
        if ONLY_LOOKS.fullmatch(commands):
            # A reader is slower than the lab, and would look again.
            wait_for(lambda: shows(self._type(commands), excerpt))
        else:
            assert shows(self._type(commands), excerpt)

    def _type(self, commands):
        lines = f"source {self._variables}; set -a", commands, f"export -p > {self._variables}"
        script = ["bash", "-ec", "\n".join(lines)]
        done = subprocess.run(script, stdout=subprocess.PIPE, text=True, **self._place)
        print(f"$ {commands}{done.stdout}")
        assert done.returncode == (1 if " quote " in commands else 0)
        return done.stdout


@patient
def test_the_tutorial_goes_as_it_says(tmp_path, stalls):
    (start, greeting), *steps = STEPS
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "TMPDIR": str(tmp_path),
        # In this zone, no afternoon meets the lab's maintenance.
        "TZ": "Europe/Amsterdam",
        "ARQON_TIMEOUT": "60s",
    }
    place = {"cwd": ROOT, "env": os.environ | variables}
    screen = tmp_path / "screen"

    def run():
        with first_terminal(start, screen, place) as lab:
            wait_for(lambda: lab.poll() is not None or "Ctrl-C" in screen.read_text(), PROCESS_S)
            said = screen.read_text()
            assert shows(said, greeting)
            urllib.request.urlopen(re.search(r"http://\S+", said)[0]).close()
            source = re.search(r"source (\S+)", said)
            terminal = SecondTerminal(tmp_path / "variables", place)
            for step in [(source[0], ""), *steps]:
                terminal.follow(*step)
            lab.send_signal(signal.SIGINT)
            status, summary = lab.wait(), screen.read_text()
        assert shows(summary, "submitted 3\naccepted 3\nsatisfied 1\nmissed 0\nconflicts 0")
        # A busy host can make a schedule late, which the reader's commands do not show.
        assert status == (0 if shows(summary, "late schedules 0") else 1)
        assert not Path(source[1]).parent.exists()

    # Skipped attempts are made up for. Only a peer that seems dead changes what the reader sees.
    stalls.retry(run, DEAD_AFTER_S, tries=3)


def test_an_excerpt_must_match_in_all_but_what_varies():
    excerpt = "status  accepted\npackets  154795 of 10000000"
    assert shows("status accepted\nkind stream\npackets 8000 of 10000000 (a: 8000)", excerpt)
    assert not shows("status accepted\npackets 0 of 10000000", excerpt)
    assert not shows("status accepted\npackets 8000 of 100000000", excerpt)
    assert not shows("status rejected\npackets 8000 of 10000000", excerpt)
