"""Makes a release's recordings from its commit: `python -m tests.compatibility.record NAME`.

Each release is a folder in `releases/`, and every test runs for each folder. Never record a pinned
release again to make a test pass. To pin a new one:

1. Copy the newest folder to NAME, and write the release's full commit hash in its `commit` file.
2. Extend its `conversation.py` to any new request, and `files/lab.toml` and `files/lab.csv` to any
   new key. The recorder stops if a request in docs/protocol.md goes unused.
3. Run this module. It exports the commit, and writes the folder's JSON files, `arqond.db` and
   `files/etc/`. To make only some parts, add `surface`, `outputs`, `wire` or `state`.

The keys in `keys.json` were made for these tests and protect nothing.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from tests.compatibility import state, surface, wire
from tests.compatibility.harness import Clock, Code, Release

ROUTES = (
    *("/", "/metrics", "/healthz", "/readyz", "/page/state", "/page/network"),
    f"/page/schedule?interval={state.FIRST + 3}",
)


def record_surface(code, release, scratch):
    release.write("imports", surface.promised_imports(code))
    release.write("commands", surface.commands(code))


def record_outputs(code, release, scratch):
    etc = release.folder / "files" / "etc"
    shutil.rmtree(etc, ignore_errors=True)
    shutil.copytree(code.tree / "etc", etc, ignore=shutil.ignore_patterns("grafana", "prometheus"))
    outputs = {"tally": surface.tally(code, release, scratch)}
    for name in surface.OUTPUTS:
        printed = surface.output(code, release, name, scratch / name)
        outputs[name] = surface.one_of_each_sort(printed) if name in surface.OTHERS else printed
    release.write("outputs", outputs)


def record_wire(code, release, scratch):
    clock = Clock(scratch)
    with code.hourly_daemon(scratch, release.folder / "files" / "lab.toml", clock) as daemon:
        code.check_origin(daemon.process)
        with wire.Tap(daemon, clock) as tap:
            told = wire.converse(code, release, tap.endpoint, clock)
        served = {"metrics": surface.metrics(daemon), "routes": surface.routes(daemon, ROUTES)}
    transcript = tap.transcript()
    sent = {entry["request"]["type"] for entry in transcript if "request" in entry}
    assert sent == documented_requests(code.tree), "the conversation must use every request"
    statuses = list(told["arqonctl status"]["json"]["demands"])
    release.write("wire", {"statuses": statuses, "transcript": transcript})
    release.write("told", told)
    release.write("http", served)


def documented_requests(tree):
    section = (tree / "docs" / "protocol.md").read_text().partition("\n## Requests\n")[2]
    _, _, *rows = re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()
    return {name for row in rows for name in re.findall(r"`(\w+)`", row.split("|")[1])}


def record_state(code, release, scratch):
    for name in ("first", "second"):
        (scratch / name).mkdir()
    submissions = state.write(code, release, scratch / "first")
    with state.reopened(code, release, scratch / "second") as (daemon, clock):
        found = state.examine(daemon, clock, submissions)
    release.write("state", {"submissions": submissions, "found": found})


PARTS = {
    "surface": record_surface,
    "outputs": record_outputs,
    "wire": record_wire,
    "state": record_state,
}


def main(name, *parts):
    release = Release(name)
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        code = Code(release.export(scratch / "tree"), scratch)
        for part in parts or PARTS:
            (scratch / part).mkdir()
            PARTS[part](code, release, scratch / part)


if __name__ == "__main__":
    main(*sys.argv[1:])
