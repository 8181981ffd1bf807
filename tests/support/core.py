"""The controller, and the gateway before it, on a virtual clock with jobs run in line."""

from collections import defaultdict
from itertools import count

import msgpack

from arqond.controller import Controller
from arqond.controller.events import IntervalClosed
from arqond.gateway.gateway import Gateway
from arqond.gateway.sessions import Instant, PeerRules
from arqond.jobs.admission import Admitter
from arqond.jobs.schedule import bonus_schedule, minimal_schedule, with_parts
from arqond.model.demand import Demand
from arqond.model.network import Backbone, Egi, EndNode, Junction, Network
from arqond.model.settings import Settings
from arqond.model.time import SECOND_US, to_us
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


def make_schedule(job):
    return with_parts(bonus_schedule(job, minimal_schedule(job), lambda: False), job.snapshot)


class Core:
    """Intervals of a second. Every component is up and acknowledges, but those in `deaf`."""

    def __init__(self, network=TWINS, **settings):
        self.network = network
        self.settings = Settings(**{"interval_us": SECOND_US, "bonus": False} | settings)
        self.now_us = EPOCH_US
        self.events, self.schedules, self.deaf = [], {}, set()
        self.admits = self.publishes = True
        self.start()
        self.bring_up()

    def start(self, saved=None):
        self.controller = Controller(self.settings, self.network, self.now_us, saved)
        self.state, self.admitter = self.controller.state, Admitter()

    def bring_up(self):
        for component in self.network.components():
            self.set_fault(component, None)

    def demand(self, source="a1", destination="a2", expiry_s=30, **terms):
        expiry_us = self.now_us + to_us(expiry_s)
        return Demand(source, destination, **TERMS | {"expiry_us": expiry_us} | terms)

    def submit(self, *ends, **terms):
        record = self.controller.demands.submit(self.demand(*ends, **terms), self.now_us)
        self.settle()
        return self[record.id]

    def __getitem__(self, demand):
        return self.state.ledger.get(getattr(demand, "id", demand))

    def report(self, record, packets):
        for end in record.demand.ends:
            self.controller.demands.report(record.id, end, packets, self.now_us)

    def set_fault(self, component, fault):
        self.controller.plant.set_fault(component, fault, self.now_us)
        self.settle()

    def advance(self, seconds, step_s=0.25):
        for _ in range(round(seconds / step_s)):
            self.step(step_s)

    def step(self, seconds):
        self.now_us += to_us(seconds)
        self.controller.tick(self.now_us)
        self.settle()

    def settle(self):
        while self.admits and (job := self.controller.admissions.next_job(self.now_us)):
            self.controller.admissions.finish(self.admitter.run(job), self.now_us)
        while events := self.take_events():
            self.events += events
            for event in events:
                if isinstance(event, IntervalClosed) and self.publishes:
                    self.publish(make_schedule(event.job))

    def take_events(self):
        return self.controller.take_events()

    def publish(self, result):
        if self.controller.intervals.publish(result, self.now_us):
            interval = result.schedule.interval
            assert interval not in self.schedules, "published twice"
            self.schedules[interval] = result.schedule
            self.acknowledge(interval)

    def acknowledge(self, interval):
        for component in set(self.network.components()) - self.deaf:
            self.state.schedules.acknowledge(component, interval)

    def attempts(self, record, interval):
        schedule = self.schedules[interval]
        return sum(schedule.tasks[index].id == record.id for index in schedule.task)

    def of_kind(self, kind):
        return [event for event in self.events if isinstance(event, kind)]


class Wire(Core):
    """Peers speak msgpack to the gateway. A connection is named by its peer unless told."""

    def __init__(self, network=TWINS, rules=None, **settings):
        defaults = {"requests_per_s": 1e6, "request_burst": 10**6, "max_clock_offset_us": 50_000}
        timing = {"heartbeat_us": 250_000, "dead_after_us": to_us(2), "restart_grace_us": to_us(5)}
        self.rules = PeerRules(**defaults | timing | (rules or {}))
        self.steady_us, self.silent = 0, set()
        self.inbox, self.ids = defaultdict(list), count(1)
        self.peers = {
            network.peer_of(name): "end_node" if name in network.end_nodes else "component"
            for name in network.components()
        }
        super().__init__(network, **settings)

    @property
    def now(self):
        return Instant(self.now_us, self.steady_us)

    def start(self, saved=None):
        super().start(saved)
        self.gateway = Gateway(self.controller, self.rules, self.now)

    def bring_up(self):
        for name, role in (self.peers | {"op": "operator"}).items():
            self.call(name, "register", name=name, role=role, boot="first")

    def send(self, connection, frame, identity=None):
        self.gateway.receive(connection.encode(), [frame], identity, self.now)
        self.settle()

    def call(self, connection, kind, /, identity=None, **fields):
        request_id = next(self.ids)
        frame = msgpack.packb({"v": 1, "type": kind, "id": request_id, **fields})
        self.send(connection, frame, identity)
        (reply,) = [each for each in self.inbox[connection] if each.get("id") == request_id]
        self.inbox[connection].remove(reply)
        if reply["type"] == "error":
            raise Refused(reply["code"], reply["message"])
        return reply["result"]

    def terms(self, destination="a2", expiry_s=30, **terms):
        expiry_us = self.now_us + to_us(expiry_s)
        return TERMS | {"destination": destination, "expiry_us": expiry_us} | terms

    def ask_for(self, peer="a1", destination="a2", **terms):
        key = f"key-{next(self.ids)}"
        return self.call(peer, "submit", key=key, demand=self.terms(destination, **terms))

    def pushes(self, connection, kind):
        taken = [each for each in self.inbox[connection] if each["type"] == kind]
        self.inbox[connection] = [each for each in self.inbox[connection] if each["type"] != kind]
        return [each.get("demand", each) for each in taken]

    def step(self, seconds):
        self.steady_us += to_us(abs(seconds))
        super().step(seconds)
        self.gateway.tick(self.now)
        self.beat()
        self.settle()

    def beat(self):
        for name in sorted(self.gateway.sessions.devices.keys() - self.silent):
            self.call(name, "heartbeat", clock_us=self.now_us)

    def take_events(self):
        events = self.gateway.relay(self.now)
        self.deliver(self.gateway.outbox.take())
        return events

    def deliver(self, outgoing):
        for route, frame, _ in outgoing:
            self.inbox[route.decode()].append(msgpack.unpackb(frame))


def state_of(record):
    return record.status, record.reason.code
