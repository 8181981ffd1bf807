"""The controller, and the gateway before it, on a virtual clock with jobs run in line."""

from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import replace
from itertools import count

import msgpack
import numpy as np
import pytest

from arqond.controller import Controller
from arqond.controller.events import SchedulePublished
from arqond.controller.saved import Saved
from arqond.daemon.store import Store
from arqond.daemon.store.rows import pack_schedule, unpack_schedule
from arqond.gateway.gateway import Gateway
from arqond.gateway.sessions import PeerRules
from arqond.jobs import schedule
from arqond.model.demand import Demand
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from arqond.model.settings import Settings
from arqond.model.time import SECOND_US, Instant, to_us
from arqond.network.registry import Registry
from arqond.simulation.inline import Inline
from tests.support.daemon import Refused

EPOCH_US = 1000 * SECOND_US

# a1, a2, a3 - west - jw = (north | south) = je - east - b1, b2
TWINS = Network(
    egis={"west": Egi("hub-w", 400, 0.98, 1000), "east": Egi("hub-e", 400, 0.98, 1000)},
    junctions={"jw": Junction(("west",), 0.9), "je": Junction(("east",), 0.9)},
    backbones={name: Backbone(("jw", "je"), 300, 0.97, 1000) for name in ("north", "south")},
    end_nodes={name: EndNode(("west",)) for name in ("a1", "a2", "a3")}
    | {name: EndNode(("east",)) for name in ("b1", "b2")},
)

TERMS = {"pairs": 1, "window_us": 10_000, "min_fidelity": 0.8, "minsep_us": 2000, "instances": 200}
HEAVY = 2800
"""Instances that, by the usual expiry, take more than half of an EGI."""

_COLUMNS = ("task", "<i4"), ("start_us", "<i8"), ("end_us", "<i8"), ("bonus", "?")


def at(second):
    return EPOCH_US + to_us(second)


def make_schedule(job):
    """As the daemon's worker makes it."""
    result = schedule.with_parts(schedule.make_schedule(job), job.snapshot)
    return replace(result, packed=pack_schedule(result.schedule, job.snapshot))


def load_whole(store):
    """With the ended demands too, for a core that goes on without the store."""
    saved, archive = store.load(), store.archive
    records = [*saved.records, *map(archive.get, archive.ids(None, 0))]
    return replace(saved, records=sorted(records, key=lambda record: record.id))


def with_parts(saved):
    """As the daemon completes what it has loaded."""
    whole = []
    for each in saved.schedules:
        snapshot = unpack_schedule(each.packed)[1]
        whole.append(schedule.with_parts(replace(each, agreements=snapshot.agreements), snapshot))
    return replace(saved, schedules=whole)


class Core(Inline):
    """Intervals of a second. Every component is up and acknowledges, but those in `deaf`.

    Without `admits`, `publishes` or `writes`, that work is left in `job`, `closed` or `writing`.
    """

    archive = None

    def __init__(self, network=TWINS, **settings):
        self.network = network
        self.settings = Settings(**{"interval_us": SECOND_US, "bonus": False} | settings)
        self.now_us, self.steady_us = EPOCH_US, 0
        self.events, self.schedules, self.deaf = [], {}, set()
        self.admits = self.publishes = self.writes = True
        self.written = None
        self.start()
        self.bring_up()

    @property
    def now(self):
        return Instant(self.now_us, self.steady_us)

    def start(self, saved=None):
        super().__init__(
            Controller(self.settings, self.network, self.now_us, saved, 0, self.archive)
        )
        self.state = self.controller._state
        self.job = self.closed = self.writing = None

    def overview(self):
        return self.controller.view.overview(self.now_us)

    def saved(self):
        """All the changes so far, as a standby would hold them."""
        self.controller.flush()
        self.settle()
        changes = self.written
        records, bookings, schedules = (
            [each for _, each in sorted(table.items()) if each]
            for table in (changes.records, changes.bookings, changes.schedules)
        )
        usage = {key: each for key, each in changes.usage.items() if each}
        registry = changes.registry or Registry()
        return Saved(changes.progress, records, bookings, registry, schedules, usage=usage)

    def start_again(self, directory):
        """A restart, from a real database."""
        self.saved()
        with closing(Store(directory)) as store:
            store.write(self.written, must_sync=True)
            self.start(with_parts(load_whole(store)))
        self.bring_up()

    def load_network(self, **tables):
        """A reload, with these tables in place of the network's own."""
        self.network = replace(self.network, **tables)
        self.controller.reconfigure(self.settings, self.network)
        self.settle()

    def leap_to(self, second):
        """To this many seconds after `EPOCH_US`, as if every interval between had been served."""
        self.now_us = at(second)
        self.controller.assume_served(self.now_us)
        self.step(0)

    def bring_up(self):
        for component in self.network.components():
            self.set_fault(component, None)

    def demand(self, source="a1", destination="a2", expiry_s=30, **terms):
        expiry_us = self.now_us + to_us(expiry_s)
        return Demand(source, destination, **TERMS | {"expiry_us": expiry_us} | terms)

    def submit(self, *ends, **terms):
        record = self.controller.submit(self.demand(*ends, **terms), self.now_us)
        self.settle()
        return self[record.id]

    def __getitem__(self, demand):
        return self.state.ledger.get(getattr(demand, "id", demand))

    def report(self, record, packets):
        for end in record.demand.ends:
            self.controller.report(record.id, end, packets, self.now_us)

    def set_fault(self, component, fault):
        self.controller.set_fault(component, fault, self.now_us)
        self.settle()

    def advance(self, seconds, step_s=0.25):
        for _ in range(round(seconds / step_s)):
            self.step(step_s)

    def step(self, seconds):
        self.now_us += to_us(seconds)
        self.steady_us += to_us(abs(seconds))
        self.controller.tick(self.now_us)
        self.settle()

    def settle(self):
        if self.job and self.admits:
            self.admit(self.job, self.now_us)
        for event in super().settle(self.now):
            self.events.append(event)
            if isinstance(event, SchedulePublished):
                interval = event.result.schedule.interval
                assert interval not in self.schedules, "published twice"
                self.schedules[interval] = event.result.schedule
                self.acknowledge(interval)

    def admit(self, job, now_us):
        self.job = None if self.admits else job
        if self.admits:
            super().admit(job, now_us)

    def take_job(self):
        """The admission job that waits, which the caller must answer."""
        self.admits = False
        self.settle()
        job, self.job = self.job, None
        return job

    def schedule(self, job, now_us):
        self.closed = job
        if self.publishes:
            self.controller.schedule_made(make_schedule(job), now_us)

    def store_and_send(self, ready, now_us):
        self.deliver(ready.messages)
        if ready.changes:
            assert not self.writing, "two writes at once"
            self.writing = ready
            if self.writes:
                self.finish_write()

    def finish_write(self, succeeds=True):
        changes, self.writing = self.writing.changes, None
        if succeeds:
            self.written = self.written.followed_by(changes) if self.written else changes
            self.controller.persisted(self.now_us)
        else:
            self.controller.persist_failed("the disk is full", self.now_us)

    def deliver(self, messages):
        assert not messages

    def acknowledge(self, interval):
        for component in set(self.network.components()) - self.deaf:
            self.controller.acknowledge_schedule(component, interval)

    def attempts(self, record, interval):
        schedule = self.schedules[interval]
        return sum(schedule.tasks[index].id == record.id for index in schedule.task)

    def of_kind(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


class Wire(Core):
    """Peers speak msgpack to the gateway. A connection is named by its peer unless told."""

    def __init__(self, network=TWINS, rules=None, features=(), **settings):
        defaults = {"requests_per_s": 1e6, "request_burst": 10**6, "max_clock_offset_us": 50_000}
        timing = {"heartbeat_us": 250_000, "dead_after_us": to_us(2), "restart_grace_us": to_us(5)}
        self.rules = PeerRules(**defaults | timing | (rules or {}))
        self.silent, self.features = set(), features
        self.inbox, self.ids = defaultdict(list), count(1)
        self.peers = {
            network.peer_of(name): "end_node" if name in network.end_nodes else "component"
            for name in network.components()
        }
        super().__init__(network, **settings)

    def start(self, saved=None):
        super().start(saved)
        self.gateway = Gateway(self.controller, self.rules, self.now)

    def bring_up(self):
        for name, role in (self.peers | {"op": "operator"}).items():
            self.call(name, "register", name=name, role=role, boot="first", features=self.features)

    def send(self, connection, frame, identity=None):
        self.gateway.receive(connection.encode(), [frame], identity, self.now)
        self.settle()

    def request(self, connection, kind, /, identity=None, **fields):
        request_id = next(self.ids)
        frame = msgpack.packb({"v": 1, "type": kind, "id": request_id, **fields})
        self.send(connection, frame, identity)
        return request_id

    def call(self, connection, /, *request, **fields):
        return self.reply_to(connection, self.request(connection, *request, **fields))

    def reply_to(self, connection, request_id):
        (reply,) = [each for each in self.inbox[connection] if each.get("id") == request_id]
        self.inbox[connection].remove(reply)
        if reply["type"] == "error":
            raise Refused(reply["code"], reply["message"], reply.get("reason"))
        return reply["result"]

    def terms(self, destination="a2", expiry_s=30, **terms):
        expiry_us = self.now_us + to_us(expiry_s)
        return TERMS | {"destination": destination, "expiry_us": expiry_us} | terms

    def ask_for(self, peer="a1", destination="a2", **terms):
        key = f"key-{next(self.ids)}"
        return self.call(peer, "submit", key=key, demand=self.terms(destination, **terms))

    def window(self, start_s, end_s, destination="a2", **terms):
        """Terms for these seconds after `EPOCH_US`. As they stand, they take 55% of an EGI."""
        size = {"instances": 100 * (end_s - start_s), "minsep_us": 0, "service_error": 0.4}
        times = {"start_us": at(start_s), "expiry_us": at(end_s)}
        return self.terms(destination, **size | times | terms)

    def book(self, *window, source="a1", by=None, preempt=None, **terms):
        """The demand once it is decided, as its submitter sees it."""
        key, terms = f"key-{next(self.ids)}", self.window(*window, source=source, **terms)
        demand = self.call(by or source, "submit", key=key, demand=terms, preempt=preempt)
        return self.shown(demand, by or source)

    def shown(self, demand, to="op"):
        return self.call(to, "get_demand", demand=demand["id"])

    def told(self, demand):
        """The status and reason of each push after the decision. Both ends must have had them."""
        source, destination = (
            {
                push["sequence"]: (push["status"], push["reason"] and push["reason"]["code"])
                for message in self.inbox[demand[end]]
                if message["type"] == "demand" and (push := message["demand"])["id"] == demand["id"]
            }
            for end in ("source", "destination")
        )
        assert source == destination
        return [source[sequence] for sequence in sorted(source)[1:]]

    def runs(self, component, task, bonus=None):
        """The start and end of each attempt that the component was sent, from `EPOCH_US`.

        `task` is a demand, a calibration's name, or None for all.
        """
        key = task["id"] if isinstance(task, dict) else task
        parts = {
            each["interval"]: each
            for each in self.inbox[self.network.peer_of(component)]
            if each["type"] == "schedule" and each["component"] == component
        }
        found = []
        for interval, part in sorted(parts.items()):
            zero_us = interval * part["interval_us"] - EPOCH_US
            columns = (
                np.frombuffer(part["attempts"][name], kind).tolist() for name, kind in _COLUMNS
            )
            for index, start_us, end_us, is_bonus in zip(*columns, strict=True):
                entry = part["tasks"][index]
                if key in (None, entry["demand"], entry["calibration"]) and bonus in (
                    None,
                    is_bonus,
                ):
                    found.append((zero_us + start_us, zero_us + end_us))
        return found

    def seconds_with(self, *which, **kind):
        return sorted({start_us // SECOND_US for start_us, _ in self.runs(*which, **kind)})

    def pushes(self, connection, kind):
        taken = [each for each in self.inbox[connection] if each["type"] == kind]
        self.inbox[connection] = [each for each in self.inbox[connection] if each["type"] != kind]
        return [each.get("demand", each) for each in taken]

    def step(self, seconds):
        super().step(seconds)
        self.gateway.tick(self.now)
        self.beat()
        self.settle()

    def beat(self):
        for name in sorted(self.gateway.sessions.devices.keys() - self.silent):
            self.call(name, "heartbeat", clock_us=self.now_us)

    def deliver(self, messages):
        for routing_id, frame, _ in messages:
            self.inbox[routing_id.decode()].append(msgpack.unpackb(frame))


def _start_times(bookings):
    return {
        each.task: [(k, list(starts_us)) for k, starts_us in ((None, each.starts_us), *each.later)]
        for each in bookings
    }


def assert_holds_all(saved, core):
    state = core.state
    assert {record.id: record for record in saved.records} == state.ledger.records
    assert all(each.accounts == state.ledger.records[each.id].accounts for each in saved.records)
    assert saved.registry == state.network_manager.registry()
    assert (saved.progress.closed, saved.progress.last_id) == (state.closed, state.ledger.last_id)
    assert _start_times(saved.bookings) == _start_times(state.calendar.bookings.values())
    stored = {each.schedule.interval: list(each.schedule.start_us) for each in saved.schedules}
    for interval, each in state.schedules.published.items():
        assert stored[interval] == list(each.result.schedule.start_us)
        assert set(saved.progress.waiting[interval]) == each.waiting


def assert_served_as_agreed(wire, demand, since=0):
    """In the schedules so far, it had its allocation where it is served, and nowhere else."""
    agreement = wire.shown(demand)["agreement"]
    served = set(range(agreement["first_interval"], agreement["last_interval"] + 1))
    served -= {k for first, last in agreement["pauses"] for k in range(first, last + 1)}
    assert len(served) == agreement["served_intervals"]
    owed = {
        k: agreement["attempts_per_interval"] for k in served if since <= k <= max(wire.schedules)
    }
    assert owed
    for component in agreement["path"]:
        runs = wire.runs(component, demand, bonus=False)
        had = Counter((EPOCH_US + start_us) // wire.settings.interval_us for start_us, _ in runs)
        assert {k: count for k, count in had.items() if k >= since} == owed


def refusal(wire, *request, **fields):
    with pytest.raises(Refused) as refused:
        wire.call(*request, **fields)
    return refused.value


def state_of(record):
    return record.status, record.reason.code
