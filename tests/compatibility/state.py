"""Has a daemon store a bit of everything, and asks a later one what it finds."""

import shutil
import signal
import struct
from contextlib import ExitStack, closing, contextmanager

from tests.compatibility.harness import HOUR_US, ZERO_US, Clock, until
from tests.compatibility.wire import Line

FIRST = ZERO_US // HOUR_US
END_NODES = ("alice", "bob", "carol", "dave", "erin")
COMPONENTS = ("hub-a", "hub-b", "west", "east", "fibre", "spare")


@contextmanager
def joining(daemon):
    with ExitStack() as stack:

        def join(name, **fields):
            key_file = daemon.directory / f"{name}.key"
            line = stack.enter_context(closing(Line(daemon.endpoint, key_file)))
            role = "operator" if name == "op" else "end_node" if name in END_NODES else "component"
            line.welcome = line.call("register", name=name, role=role, boot="first", **fields)
            return line

        yield join


def _terms(destination, instances=40, expiry_h=24, **others):
    packet = {"pairs": 1, "window_us": 10_000, "min_fidelity": 0.8, "minsep_us": 1_000_000}
    when = {"instances": instances, "expiry_us": ZERO_US + expiry_h * HOUR_US}
    return {"destination": destination} | packet | when | others


def _await_status(operator, demand, status):
    def has_it():
        view = operator.call("get_demand", demand=demand)
        assert view["status"] in (status, "registered", "accepted"), view
        return view["status"] == status

    until(has_it)


def _schedule(operator, component, interval):
    request = {"v": 1, "type": "get_schedule", "id": 0, "component": component}
    return until(lambda: operator.exchange(request | {"interval": interval}).get("result"))


def write(code, release, directory):
    """Leaves the database and the keys in the release's folder, and returns the submissions."""
    network = (release.folder / "files" / "lab.toml").read_text()
    clock = Clock(directory)
    # The calibration comes by a reload, so that its time is not the one a new plan would give it.
    daemon = code.hourly_daemon(
        directory, network.partition("[calibration")[0], clock, listen={"keys_dir": "keys"}
    )
    for names in ("op --role operator --all", "erin --role end_node"):
        arguments = ["keys", "add", *names.split(), "--out", directory, "--config", daemon.config]
        with code.started("arqond", *arguments) as adding:
            assert adding.wait() == 0
    with daemon, joining(daemon) as join:
        code.check_origin(daemon.process)
        submissions = _fill(daemon, join, clock, network)
    assert daemon.process.returncode == 0
    shutil.copyfile(daemon.state_dir / "arqond.db", release.folder / "arqond.db")
    keys = sorted([*directory.glob("*.key"), *directory.glob("keys/**/*.*")])
    release.write("keys", {str(path.relative_to(directory)): path.read_text() for path in keys})
    return submissions


def _fill(daemon, join, clock, network):
    erin = {"kind": "end_node", "name": "erin", "egis": ["egi-b"]}
    extras = {"erin": {"declare": [erin], "discoverable": True, "accept_from": ["carol"]}}
    peers = {name: join(name, **extras.get(name, {})) for name in (*COMPONENTS, *END_NODES, "op")}
    operator, submissions = peers["op"], []

    def submit(name, status, terms):
        request = {"key": f"key-{len(submissions)}", "demand": terms}
        demand = peers[name].call("submit", **request)["id"]
        submissions.append({"peer": name, "request": request, "id": demand})
        _await_status(operator, demand, status)
        return demand

    slow = {"component": "fibre", "pairs": 15_000, "duration_us": 10**8}
    assert peers["fibre"].call("measure", **slow)["drifted"]
    noisy = {"path": ["alice", "egi-a", "bob"], "fidelity": 0.93, "fidelity_samples": 10**5}
    assert peers["alice"].call("measure", **noisy)["drifted"]

    shared = {"session": "both-ends", "metadata": {"application": "qkd"}, "service_error": 0.001}
    live = submit("alice", "accepted", _terms("carol", **shared))
    assert submit("carol", "accepted", _terms("alice", **shared)) == live
    peers["alice"].call("report", demand=live, packets=7)
    peers["carol"].call("report", demand=live, packets=5)
    submit("op", "accepted", _terms("bob", source="alice", pairs=2))
    submit("bob", "accepted", _terms("alice", start_us=ZERO_US + 5 * HOUR_US))
    suspended = submit("carol", "accepted", _terms("dave"))
    satisfied = submit("carol", "accepted", _terms("erin", 3))
    for name in ("carol", "erin"):
        peers[name].call("report", demand=satisfied, packets=3)
    peers["bob"].call("terminate", demand=submit("bob", "accepted", _terms("carol")))
    submit("alice", "rejected", _terms("bob", 400, pairs=100, window_us=1_000_000))
    submit("alice", "failed", _terms("carol", min_fidelity=0.999))
    peers["dave"].call("heartbeat", not_ready={"dave": "the cryostat is warm"})
    _await_status(operator, suspended, "suspended")

    def load():
        return [node["load"] for node in operator.call("nodes")["nodes"]]

    before = load()
    daemon.network.write_text(network)
    daemon.process.send_signal(signal.SIGHUP)
    until(lambda: load() != before)
    operator.call("drain", component="spare")
    operator.call("drain")

    _schedule(operator, "egi-a", FIRST + 2)
    clock.set(1)
    for name in (*COMPONENTS, *END_NODES):
        for component in peers[name].welcome["components"]:
            _schedule(operator, component, FIRST + 3)
            for interval in (FIRST + 2, FIRST + 3):
                peers[name].call("ack_schedule", component=component, interval=interval)
    return submissions


@contextmanager
def reopened(code, release, directory):
    """A daemon on the release's state and keys, ten minutes after they were written."""
    clock = Clock(directory, 1 + 10 / 60)
    network = release.folder / "files" / "lab.toml"
    daemon = code.hourly_daemon(directory, network, clock, listen={"keys_dir": "keys"})
    for name, text in release.read("keys").items():
        path = directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
        path.chmod(0o600)
    daemon.state_dir.mkdir(mode=0o700)
    shutil.copyfile(release.folder / "arqond.db", daemon.state_dir / "arqond.db")
    # Without this file the daemon takes the state for a restored backup, and drops its schedules.
    (daemon.state_dir / "ballast").write_bytes(bytes(4 * 2**20))
    with daemon:
        code.check_origin(daemon.process)
        yield daemon, clock


def examine(daemon, clock, submissions):
    """All that the wire shows of the state: first as it lies, then as the daemon carries on."""
    with joining(daemon) as join:
        operator = join("op")
        status = operator.call("status")
        assert status["current_interval"] == FIRST + 1, "the daemon is not on the test's clock"
        listed = operator.call("list_demands", include_ended=True)["demands"]
        kept = ("node_id", "drained", "rate_hz", "fidelity")
        found = {
            "status": {key: status[key] for key in ("demands", "drained", "components_up")},
            "demands": [operator.call("get_demand", demand=each["id"]) for each in listed],
            "nodes": {
                node["name"]: {key: node[key] for key in kept} | {"up": node["fault"] is None}
                for node in operator.call("nodes")["nodes"]
            },
            "routes": {
                end: operator.call("capabilities", source="alice", destination=end)["routes"]
                for end in ("bob", "carol")
            },
            "schedules": [
                operator.call("get_schedule", component=component, interval=FIRST + ahead)
                for component, ahead in (("egi-a", 2), ("egi-a", 3), ("fibre", 3), ("carol", 3))
            ],
        }

        peers = {name: join(name) for name in ("alice", "bob", "carol")} | {"op": operator}
        found["directories"] = {name: peers[name].call("directory") for name in ("alice", "carol")}
        found["keys"] = [
            peers[each["peer"]].call("submit", **each["request"])["id"] for each in submissions
        ]

        # The next schedules are made from the stored bookings. The second has the reservation.
        found["bookings"] = []
        for hour in (2, 3):
            clock.set(hour)
            found["bookings"].append(_promised(_schedule(operator, "egi-a", FIRST + hour + 2)))

        # A live session is found without its key, but an ended one only by it.
        live = submissions[0]["id"]
        operator.call("terminate", demand=live)
        found["keys of an ended session"] = [
            peers[each["peer"]].call("submit", **each["request"])["id"]
            for each in submissions
            if each["id"] == live
        ]
        operator.call("restore")
        new = peers["alice"].call("submit", key="new", demand=_terms("bob"))["id"]
        _await_status(operator, new, "accepted")
        found["a new id is unused"] = new > max(each["id"] for each in listed)
    return found


def _promised(schedule):
    """The start of each attempt that is no bonus, by its demand or calibration."""
    columns, starts = schedule["attempts"], {}
    rows = struct.iter_unpack("<i", columns["task"]), struct.iter_unpack("<q", columns["start_us"])
    for (index,), (start_us,), bonus in zip(*rows, columns["bonus"], strict=True):
        if not bonus:
            task = schedule["tasks"][index]
            starts.setdefault(task["calibration"] or str(task["demand"]), []).append(start_us)
    return starts
