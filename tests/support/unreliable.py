"""The core among unreliable peers, workers and a disk, which `machine.py` plays havoc with.

The promise is judged only from what peers were sent, not from the controller's own accounts.
"""

import sqlite3
from collections import Counter, defaultdict
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from random import Random
from unittest.mock import patch

import msgpack
import numpy as np
from scipy.stats import binom

from arqond.daemon.store import Store, WriteError
from arqond.daemon.store.rows import unpack_schedule
from arqond.jobs.schedule import with_parts
from arqond.model.network import Calibration
from arqond.model.time import SECOND_US
from tests.support.core import TWINS, Wire, assert_holds_all

NETWORK = replace(TWINS, calibrations={"lock": Calibration(("east", "south"), 50_000, 4)})


class Unreliable(Wire):
    def __init__(self, directory, seen, **settings):
        self.store, self.seen = Store(directory), seen
        self.store._database.execute("PRAGMA synchronous = OFF")  # the power never fails here
        self.luck, self.loss = Random(0), 0
        self.disk_is_full = self.worker_is_slow = False
        self.result, self.outgoing = None, []
        self.not_ready, self.boots = set(), defaultdict(int)
        self.views = defaultdict(dict)
        """The latest view of each demand, by end node."""
        self.by_sequence, self.parts, self.held = {}, {}, set()
        self.stored_sequences, self.stored_schedules = Counter(), set()
        self.latest_us = 0
        super().__init__(
            NETWORK,
            max_attempts=1500,
            suspension_grace_us=8 * SECOND_US,
            hold_down_us=SECOND_US // 2,
            report_grace_us=SECOND_US // 2,
            **settings,
        )

    @property
    def has_warned(self):
        """Whether a restart would know that peers have heard more than is stored."""
        return not self.store._ballast.is_in_place()

    # What the daemon does.

    def settle(self):
        if self.result and not self.worker_is_slow:
            result, self.result = self.result, None
            self.controller.admission_done(result, self.now_us)
        if self.writing and self.writes:
            self.finish_write()
        super().settle()
        while self.outgoing:
            self.receive_outgoing()
            super().settle()

    def receive_outgoing(self):
        outgoing, self.outgoing = self.outgoing, []
        for name, frame in outgoing:
            for _ in range(self.copies()):
                self.gateway.receive(name.encode(), [frame], None, self.now)

    def admit(self, job, now_us):
        if self.worker_is_slow:
            self.result = self.admitter.run(job)
        else:
            super().admit(job, now_us)

    def schedule(self, job, now_us):
        if self.luck.random() >= self.loss / 4:
            super().schedule(job, now_us)

    def finish_write(self):
        super().finish_write(succeeds=self.write_to_disk())

    def write_to_disk(self):
        changes, full = self.writing.changes, sqlite3.OperationalError("the disk is full")
        with (
            patch.object(self.store, "_commit", side_effect=full)
            if self.disk_is_full
            else nullcontext()
        ):
            try:
                self.store.write(changes, self.writing.must_sync)
            except WriteError:
                return False
        for demand_id, record in changes.records.items():
            self.stored_sequences[demand_id] = record.sequence
        self.stored_schedules.update(changes.schedules)
        return True

    def deliver(self, messages):
        for routing_id, frame, _ in messages:
            for _ in range(self.copies()):
                self.hear(routing_id.decode(), msgpack.unpackb(frame))

    def acknowledge(self, interval):
        """The peers do that themselves."""

    def copies(self):
        luck = self.luck.random()
        return 0 if luck < self.loss else 2 if luck < 1.5 * self.loss else 1

    def reload(self, network):
        self.network = network
        self.controller.reconfigure(self.settings, network)
        self.gateway.presence.reconfigure(self.rules, self.now)

    def restart(self):
        self.result, self.outgoing = None, []
        saved = self.store.load()
        schedules = [with_parts(each, unpack_schedule(each.packed)[1]) for each in saved.schedules]
        self.start(replace(saved, schedules=schedules))
        self.controller.tick(self.now_us)
        # A demand that a full disk turned away need not be remembered.
        for demand_id in self.views.keys() - self.state.ledger.records.keys():
            assert not saved.complete, "a demand was forgotten"
            del self.views[demand_id]
        self.settle()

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
            assert key[1] in self.stored_schedules or self.has_warned, "sent before it was stored"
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
        stored = self.stored_sequences[view["id"]] >= view["sequence"]
        assert stored or self.has_warned, "told before it was stored"
        if view["status"] in ("accepted", "suspended"):
            assert self.stored_sequences[view["id"]] >= 2, "promised before it was stored"
        self.seen[view["status"], view["reason"] and view["reason"]["code"]] += 1
        if view["sequence"] >= self.views[view["id"]].get(name, view)["sequence"]:
            self.views[view["id"]][name] = view

    # What must hold.

    def calm_down_and_judge(self):
        """Once all is well for a while, what both ends last heard is true."""
        self.loss, self.silent, self.writes = 0, set(), True
        self.disk_is_full = self.worker_is_slow = False
        self.reload(NETWORK)
        self.advance(max(self.latest_us - self.now_us, 0) / SECOND_US + 5)
        self.controller.flush()
        self.settle()
        assert_holds_all(self.store.load(), self)
        for views in self.views.values():
            view = max(views.values(), key=lambda each: each["sequence"])
            assert view["status"] not in ("queued", "registered"), "it was never decided"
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
                entry = view["id"], agreement["revision"]
                assert entry in rows
                own = start_us[task == rows.index(entry)]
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
