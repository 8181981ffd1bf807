"""What is public: the imports that a release names, its commands, and what they print."""

import json
import re
import shutil
import tomllib
from contextlib import closing
from http.client import HTTPConnection
from subprocess import PIPE

import tomli_w
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.compare import changed_types
from tests.compatibility.harness import PATIENCE_S, PROGRAMS, until
from tests.support.daemon import free_ports

PLUMBING = {
    "agents:EndNode": r"\(\)|on_\w+|check|report_soon|not_ready|connection|reporter",
    "agents:Demand": r"\(\)|check|update|interrupt",
    "agents.blocking:EndNode": r"\(\)",
    "agents.blocking:Demand": r"\(\)",
    "agents:ComponentAgent": r"on_\w+|not_ready|connection|executor",
    "agents:Host": r"measurements|not_ready",
    "agents:Terms": r"demand_from",
}
"""Members that no page names, by which the library's parts call each other. () is a constructor."""

_MODULE = r"(?:agents|arqond|hardware_stubs)(?:\.[a-z_]+)*"


def imports(code, paths):
    return code.json(PROGRAMS / "surface.py", "imports", *paths)


def commands(code):
    scripts = (f"{name}={entry_point}" for name, entry_point in code.scripts().items())
    return code.json(PROGRAMS / "surface.py", "commands", *scripts)


def promised_imports(code):
    exported = [f"agents:{name}" for name in imports(code, [])["exported"]]
    paths = sorted({*exported, *PLUMBING, *_named_in_text(code.tree)})
    described = imports(code, paths)
    assert list(described["names"]) == paths, "the release names something that it lacks"
    for path, pattern in PLUMBING.items():
        kind = described["classes"][described["names"][path]["classes"][0]]
        kind["members"] = {k: v for k, v in kind["members"].items() if not re.fullmatch(pattern, k)}
        if re.fullmatch(pattern, "()"):
            del kind["parameters"]
    described["classes"] = _reachable(described["names"].values(), described["classes"], {})
    return described


def _named_in_text(tree):
    places = ("README.md", "docs/*.md", "etc/**/*.toml", "systemd/*", "agents/examples/*.py")
    for text in (path.read_text() for place in places for path in tree.glob(place)):
        yield from re.findall(rf"\b{_MODULE}:[A-Z]\w+", text)
        for module, name in re.findall(rf"\b({_MODULE})\.([A-Z]\w+|connect)\b", text):
            yield f"{module}:{name}"
        for module, names in re.findall(rf"from ({_MODULE}) import ([\w, ]+)", text):
            for name in names.split(", "):
                # Of a whole module, only what the text calls is promised.
                if tree.joinpath(*module.split("."), f"{name}.py").exists():
                    calls = re.findall(rf"\b{name}\.(\w+)\(", text)
                    yield from (f"{module}.{name}:{call}" for call in calls)
                else:
                    yield f"{module}:{name}"


def _reachable(entries, classes, found):
    for label in (label for entry in entries for label in entry.get("classes", ())):
        if label not in found:
            found[label] = classes[label]
            _reachable(classes[label]["members"].values(), classes, found)
    return found


EXACT = {
    "check configuration": "arqond check etc/arqond.toml",
    "check network": "arqond check lab.toml",
}
PLANS = {
    "plan packed": "arqond plan etc/dumbbell.toml etc/demands.csv --interval 30",
    "plan direct": "arqond plan etc/dumbbell.toml etc/demands.csv --interval 30 --policy direct",
}
_ONE_RUN = "--seeds 1 --workers 1 --policy packed --bonus off --service-error 0.01"
OTHERS = {
    "plan schedule": "arqond plan lab.toml lab.csv --interval 1 --schedule 4",
    "simulate dumbbell": f"arqond simulate etc/scenarios/dumbbell.toml {_ONE_RUN}",
    "simulate failures": f"arqond simulate etc/scenarios/failures.toml {_ONE_RUN}"
    " --failures-per-day 1",
    "simulate promise": f"arqond simulate etc/scenarios/promise.toml {_ONE_RUN}",
    "simulate random": f"arqond simulate etc/scenarios/random.toml {_ONE_RUN}",
    "agent check": "arqon-agent check etc/agent.toml",
    "demo": "arqon-demo --network pair.toml --seconds 1 --interval 0.2",
}
OUTPUTS = EXACT | PLANS | OTHERS


def output(code, release, name, directory):
    """What a command prints with --json, given the release's own files."""
    files = shutil.copytree(release.folder / "files", directory / "files").resolve()
    for path in files.glob("etc/scenarios/*.toml"):
        # As they are, they run for minutes.
        text = re.sub(r"(?m)^warm_up_s = \S+", "warm_up_s = 0", path.read_text(), count=1)
        path.write_text(re.sub(r"(?m)^duration_s = \S+", "duration_s = 3600", text, count=1))
    program, *arguments = OUTPUTS[name].split()
    # These two exit with 1 if the host stalls, and still print their report.
    exits = (0, 1) if program in ("arqon-agent", "arqon-demo") else (0,)
    printed = code.json(program, *arguments, "--json", exits=exits, cwd=files)
    for key in ("network", "state_dir"):
        if settings := printed.get("configuration"):
            settings[key] = settings[key].removeprefix(f"{files}/")
    return printed


def tally(code, release, directory):
    """The counts of a plane that runs on the release's stubs.toml, but on ports of its own."""
    etc = release.folder / "files" / "etc"
    endpoint, plane = (f"tcp://127.0.0.1:{port}" for port in free_ports(2))
    settings = tomllib.loads((etc / "stubs.toml").read_text())
    settings |= {"network": str(etc / settings["network"]), "endpoint": endpoint, "plane": plane}
    config = directory / "stubs.toml"
    config.write_text(tomli_w.dumps(settings))

    with code.started("arqon-stub", "plane", "--config", config) as server:

        def counts():
            assert server.poll() is None
            with code.started("arqon-stub", "tally", "--config", config, stdout=PIPE) as asking:
                return asking.communicate()[0]

        return json.loads(until(counts))


def one_of_each_sort(value):
    """The same types and keys, without the items of a list that add none."""
    if isinstance(value, dict):
        return {key: one_of_each_sort(item) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    kept = []
    for item in map(one_of_each_sort, value):
        if all([*changed_types(item, other), *changed_types(other, item)] for other in kept):
            kept.append(item)
    return kept


def metrics(daemon):
    status, text = daemon.get("/metrics")
    assert status == 200
    return {
        family.name: {
            "type": family.type,
            "series": {each.name: " ".join(sorted(each.labels)) for each in family.samples},
        }
        for family in text_string_to_metric_families(text)
        # The others come from the library, and only on Linux.
        if family.name.startswith("arqond_")
    }


def routes(daemon, paths):
    """The status and the media type of each."""
    answers = {}
    for path in paths:
        with closing(HTTPConnection(daemon.http, timeout=PATIENCE_S)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            response.read()
            answers[path] = [response.status, response.headers.get_content_type()]
    return answers
