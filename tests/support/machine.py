"""A testbed where everything goes wrong, in an order drawn from a seed.

The promise is judged only from what peers were sent, not from the controller's own accounts.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import pairwise
from random import Random

import msgpack
import numpy as np
from scipy.stats import binom

from arqond.controller.events import DemandChanged, IntervalClosed
from arqond.daemon.store import Store
from arqond.daemon.store.rows import pack_schedule, unpack_schedule
from arqond.jobs.schedule import with_parts
from arqond.model.network import Calibration, Egi, EndNode, Junction, PathEntry
from arqond.model.settings import PolicyName, Trigger
from arqond.model.time import SECOND_US
from tests.support.core import TWINS, Wire, make_schedule

NETWORK = replace(TWINS, calibrations={"lock": Calibration(("east", "south"), 50_000, 4)})
EDITS = [
    {},
    {"egis": {**NETWORK.egis, "west": Egi("hub-w", 100, 0.82, 5000)}},
    {"junctions": {**NETWORK.junctions, "jw": Junction(("west", "east"), 0.9)}},
    {"backbones": {"south": NETWORK.backbones["south"]}},
    {"end_nodes": {**NETWORK.end_nodes, "a3": EndNode(("east",))}},
    {"end_nodes": {name: node for name, node in NETWORK.end_nodes.items() if name != "a3"}},
    {"paths": (PathEntry(("a1", "west", "a2"), allowed=False),)},
    {"calibrations": {"lock": Calibration(("west", "a1"), 300_000, 1)}},
]
END_NODES = list(NETWORK.end_nodes)
LINKS = {"west": "hub-w", "east": "hub-e", "north": "north", "south": "south"}


class Machine(Wire):
    def __init__(self, seed, directory):
        self.random = random = Random(seed)
        self.store = Store(directory)
        self.loss, self.stalled, self.job, self.outgoing, self.unsaved = 0, False, None, [], []
        self.not_ready, self.boots = set(), defaultdict(int)
        self.views = defaultdict(dict)
        """The latest view of each demand, by end node."""
        self.by_sequence, self.parts, self.held = {}, {}, set()
        self.promised, self.decisions, self.seen = set(), Counter(), Counter()
        self.latest_us = 0
        super().__init__(
            NETWORK,
            policy=random.choice(list(PolicyName)),
            admission=random.choice([Trigger.IMMEDIATE] * 3 + [Trigger.INTERVAL]),
            offset=random.choice([1, 2, 2, 3]),
            bonus=random.random() < 0.3,
            max_attempts=1500,
            suspension_grace_us=8 * SECOND_US,
            hold_down_us=SECOND_US // 2,
            report_grace_us=SECOND_US // 2,
        )

    def run(self, steps):
        weights = {
            self.pass_time: 30,
            self.submit_one: 14,
            self.report_some: 10,
            self.terminate_one: 2,
            self.toggle_readiness: 3,
            self.toggle_silence: 1,
            self.reboot: 1,
            self.drift: 2,
            self.drain_or_restore: 2,
            self.edit_files: 2,
            self.change_loss: 2,
            self.toggle_worker: 3,
            self.lose_worker: 1,
            self.step_clock: 1,
            self.crash: 2,
            self.calm_down_and_judge: 2,
        }
        for action in self.random.choices(list(weights), list(weights.values()), k=steps):
            action()
            self.settle()
        self.calm_down_and_judge()
        self.check_rules()
        self.store.close()
        return self.seen

    # What the daemon does.

    def settle(self):
        admissions = self.controller.admissions
        while True:
            if not self.job and (job := admissions.next_job(self.now_us)):
                self.job = self.admitter.run(job)
            if self.stalled or not self.job:
                break
            admissions.finish(self.job, self.now_us)
            self.job = None
        while events := self.gateway.relay(self.now):
            changes = [event for event in events if isinstance(event, DemandChanged)]
            self.unsaved += [change.record.id for change in changes if change.is_decision]
            for event in events:
                if isinstance(event, IntervalClosed) and self.random.random() >= self.loss / 4:
                    result, snapshot = make_schedule(event.job), event.job.snapshot
                    self.commit({snapshot.interval: pack_schedule(result.schedule, snapshot)})
                    self.controller.intervals.publish(result, self.now_us)
        if self.state.must_save or self.random.random() < 0.02:
            self.commit({})
        for route, frame, _ in self.gateway.outbox.take():
            for _ in range(self.copies()):
                self.hear(route.decode(), msgpack.unpackb(frame))
        while self.outgoing:
            name, frame = self.outgoing.pop(0)
            for _ in range(self.copies()):
                self.gateway.receive(name.encode(), [frame], None, self.now)
            if not self.outgoing:
                self.settle()

    def commit(self, schedules):
        self.store.write(self.controller.take_changes(), schedules)
        self.decisions.update(self.unsaved)
        self.unsaved.clear()

    def copies(self):
        luck = self.random.random()
        return 0 if luck < self.loss else 2 if luck < 1.5 * self.loss else 1

    # What peers do.

    def bring_up(self):
        for name in [*self.peers, "op"]:
            self.register(name)
        self.settle()

    def register(self, name):
        role = self.peers.get(name, "operator")
        self.say(name, "register", name=name, role=role, boot=str(self.boots[name]))

    def say(self, peer, kind, /, **fields):
        if peer not in self.silent:
            message = {"v": 1, "type": kind, "id": next(self.ids), **fields}
            self.outgoing.append((peer, msgpack.packb(message)))

    def beat(self):
        for name in self.peers:
            own = self.not_ready.intersection(NETWORK.components_of(name))
            self.say(name, "heartbeat", not_ready=dict.fromkeys(own, "relock"))

    def hear(self, name, message):
        if name in self.silent:
            return
        if message.get("code") == "not_registered":
            self.register(name)
        elif message["type"] == "schedule":
            key = message["component"], message["interval"]
            assert self.parts.setdefault(key, message) == message, "published twice"
            if self.now_us < message["interval"] * SECOND_US:
                self.held.add(key)
            self.say(name, "ack_schedule", component=key[0], interval=key[1])
        elif message["type"] == "demand":
            view = message["demand"]
            self.note(name, view)
            self.say(name, "ack_demand", demand=view["id"], sequence=view["sequence"])
        elif "sequence" in message.get("result", ()):
            self.note(name, message["result"])

    def note(self, name, view):
        told = {field: view[field] for field in ("status", "agreement", "reason", "expiry_us")}
        assert self.by_sequence.setdefault((view["id"], view["sequence"]), told) == told
        self.promised.add(view["id"])
        self.seen[view["status"], view["reason"] and view["reason"]["code"]] += 1
        if view["sequence"] >= self.views[view["id"]].get(name, view)["sequence"]:
            self.views[view["id"]][name] = view

    # What goes wrong.

    def pass_time(self):
        self.advance(self.random.choice([0.25, 0.25, 0.5, 1]))

    def submit_one(self):
        random = self.random
        source, destination = random.sample(END_NODES, 2)
        terms = self.terms(
            destination,
            expiry_s=random.uniform(3, 40),
            instances=random.choice([1, 20, 150, 900]),
            pairs=random.choice([1, 1, 3]),
            minsep_us=random.choice([0, 2000, 40_000]),
            start_us=random.choice([None] * 3 + [self.now_us + 8 * SECOND_US]),
        )
        self.say(
            source,
            random.choice(["submit"] * 5 + ["quote"]),
            key=str(self.random.random()),
            demand=terms,
        )

    def some_live(self):
        live = list(self.state.ledger.live.values())
        return self.random.sample(live, min(len(live), 1))

    def report_some(self):
        for record in self.some_live():
            packets = record.packets + self.random.randint(1, 1 + record.demand.instances // 3)
            for end in record.demand.ends:
                self.say(end, "report", demand=record.id, packets=packets)

    def terminate_one(self):
        for record in self.some_live():
            self.say(self.random.choice(record.demand.ends), "terminate", demand=record.id)

    def toggle_readiness(self):
        self.not_ready = set() if self.not_ready else {self.random.choice(NETWORK.components())}

    def toggle_silence(self):
        self.silent = set() if self.silent else {self.random.choice(list(self.peers))}

    def reboot(self):
        name = self.random.choice(list(self.peers))
        if name not in self.silent:
            self.boots[name] += 1
            begun, own = self.now_us // SECOND_US, NETWORK.components_of(name)
            self.held -= {key for key in self.held if key[0] in own and key[1] >= begun}
            # It does nothing else until it has registered.
            loss, self.loss = self.loss, 0
            self.register(name)
            self.settle()
            self.loss = loss

    def drift(self):
        link = self.random.choice(list(LINKS))
        pairs = self.random.choice([1500, 3000, 5000]) * 10
        self.say(LINKS[link], "measure", component=link, pairs=pairs, duration_us=10**8)

    def drain_or_restore(self):
        if self.state.network_manager.drained or self.state.network_manager.all_drained:
            self.say("op", "restore")
        else:
            self.say("op", "drain", component=self.random.choice([None, "north", "hub-e"]))

    def edit_files(self):
        self.settings = replace(self.settings, max_share=self.random.choice([1, 0.8, 0.3]))
        self.reload(replace(NETWORK, **self.random.choice(EDITS)))

    def reload(self, network):
        self.network = network
        self.controller.reconfigure(self.settings, network)
        self.gateway.presence.reconfigure(self.rules, self.now)

    def change_loss(self):
        self.loss = self.random.choice([0, 0, 0.1, 0.4])

    def toggle_worker(self):
        self.stalled = not self.stalled and self.random.random() < 0.6

    def lose_worker(self):
        self.job, self.admitter = None, type(self.admitter)()
        self.controller.admissions.worker_lost(self.now_us)

    def step_clock(self):
        self.latest_us = max(self.latest_us, self.now_us)
        self.step(self.random.choice([-5, -1.25, 1.5, 6]))

    def crash(self):
        """Perhaps in the middle of a request, and so with changes that no one has heard of."""
        self.submit_one()
        for name, frame in self.outgoing:
            self.gateway.receive(name.encode(), [frame], None, self.now)
        self.job, self.outgoing, self.unsaved = None, [], []
        self.now_us += self.random.choice([0, 250_000, 1_500_000, 5_000_000])
        self.settings = replace(
            self.settings,
            offset=self.random.choice([self.settings.offset] * 3 + [1, 3]),
            rate_margin=self.random.choice([0, 0.05]),
            max_attempts=self.random.choice([1500, 1500, 300]),
        )
        saved, packed = self.store.load(self.settings, self.now_us)
        snapshots = [unpack_schedule(each)[1] for each in packed.values()]
        schedules = list(map(with_parts, saved.schedules, snapshots))
        self.start(replace(saved, schedules=schedules))
        self.controller.tick(self.now_us)
        assert self.promised <= self.state.ledger.records.keys(), "a demand was forgotten"

    # What must hold.

    def calm_down_and_judge(self):
        """Once all is well for a while, what both ends last heard is true."""
        self.loss, self.stalled, self.silent = 0, False, set()
        self.reload(NETWORK)
        self.advance(max(self.latest_us - self.now_us, 0) / SECOND_US + 5)
        self.commit({})
        assert set(self.decisions.values()) <= {1}
        for demand_id, views in self.views.items():
            view = max(views.values(), key=lambda each: each["sequence"])
            assert self.decisions[demand_id] == 1
            if view["status"] != "failed":
                ends = {views[view[end]]["sequence"] for end in ("source", "destination")}
                assert ends == {view["sequence"]}, "an end was not told"
            breached = view["reason"] and view["reason"]["code"] == "breached"
            if view["status"] in ("accepted", "expired") and not breached:
                self.check_kept(view)

    def check_kept(self, view):
        agreement, current = view["agreement"], self.now_us // SECOND_US
        first, last = agreement["first_interval"], agreement["last_interval"]
        attempts = agreement["attempts_per_interval"] * (last - first + 1)
        miss = binom.cdf(agreement["instances"] - 1, attempts, agreement["success_probability"])
        assert miss < agreement["service_error"]
        assert (last + 1) * SECOND_US <= view["expiry_us"]
        assert agreement["instances"] >= view["instances"] - view["packets"]
        for interval in range(first, min(last, current) + 1):
            starts = set()
            for component in agreement["path"]:
                assert (component, interval) in self.held, (view, component, interval)
                task, start_us, _ = columns(part := self.parts[component, interval])
                rows = [(each["demand"], each["revision"]) for each in part["tasks"]]
                own = start_us[task == rows.index((view["id"], agreement["revision"]))]
                assert len(own) >= agreement["attempts_per_interval"]
                starts.add(own.tobytes())
            assert len(starts) == 1
            self.seen["kept"] += 1
        if view["status"] == "accepted" and last >= self.state.open_interval:
            assert self.not_ready.isdisjoint(agreement["path"])

    def check_rules(self):
        spans = defaultdict(list)
        for (component, interval), part in sorted(self.parts.items()):
            task, start_us, end_us = columns(part)
            assert (start_us[1:] >= end_us[:-1]).all()
            for row, entry in enumerate(part["tasks"]):
                starts, ends, minsep_us = (
                    start_us[task == row],
                    end_us[task == row],
                    entry["minsep_us"],
                )
                assert (starts[1:] - ends[:-1] >= minsep_us).all()
                begins_us = interval * SECOND_US
                span = begins_us + starts[0], begins_us + ends[-1] + minsep_us
                spans[component, entry["demand"]].append(span)
        for each in spans.values():
            assert all(earlier[1] <= later[0] for earlier, later in pairwise(each))


def columns(part):
    attempts = part["attempts"]
    dtypes = {"task": "<i4", "start_us": "<i8", "end_us": "<i8"}
    return [np.frombuffer(attempts[name], dtype) for name, dtype in dtypes.items()]
