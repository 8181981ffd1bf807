"""The core among unreliable peers, workers and a disk, which `machine.py` plays havoc with."""

import sqlite3
from collections import Counter, defaultdict
from contextlib import nullcontext
from dataclasses import replace
from random import Random
from unittest.mock import patch

import msgpack

from arqond.controller.events import BookingRefused, HealthChanged
from arqond.daemon.store import Store, WriteError
from arqond.daemon.store.rows import unpack_schedule
from arqond.jobs.schedule import with_parts
from arqond.model.network import Calibration, EndNode
from arqond.model.time import SECOND_US
from tests.support.core import TWINS, Wire, assert_holds_all, load_whole
from tests.support.judge import Judge
from tests.support.outages import DAY_S

NETWORK = replace(
    TWINS,
    egis=TWINS.egis | {"west": replace(TWINS.egis["west"], channels=2)},
    end_nodes=TWINS.end_nodes | {name: EndNode(("west",), channels=2) for name in ("a1", "a2")},
    calibrations={"lock": Calibration(("east", "south"), 50_000, 4)},
)
LEAD_S = 20
"""A run begins so long before the clocks change."""


class Unreliable(Wire):
    def __init__(self, directory, seen, night, **settings):
        self.store, self.judge, self.night = Store(directory), Judge(seen), night
        self.archive = self.store.archive
        self.store._database.execute("PRAGMA synchronous = OFF")  # the power never fails here
        self.luck, self.loss = Random(0), 0
        self.disk_is_full = self.worker_is_slow = False
        self.result, self.outgoing = None, []
        self.not_ready, self.boots = set(), defaultdict(int)
        self.old_programs = set()
        """The peers that name no feature."""
        self.switches_off, self.off = False, {}
        """Whether peers are switched off for maintenance, and since when those are that are."""
        self.in_file, self.calibrations, self.edition = {}, NETWORK.calibrations, 0
        self.adding, self.replies = {}, {}
        """By the id of the operator's request."""
        self.told_through = defaultdict(int)
        """For each end node, the open interval when it had last been sent all its news."""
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

    @property
    def open_interval(self):
        return self.controller.view.open_interval

    @property
    def answers_at_once(self):
        return self.writes and not (self.worker_is_slow or self.disk_is_full)

    # What the daemon does.

    def start(self, saved=None):
        if not saved:
            self.now_us = (self.night.change_s - LEAD_S) * SECOND_US
        super().start(saved)

    def step(self, seconds):
        faults = self.controller.view.agenda.calibration_faults()
        due = {name: it for name, it in self.network.calibrations.items() if name not in faults}
        self.judge.calibrations_due[self.open_interval] = self.edition, due
        self.switch_power(self.now_us + round(seconds * SECOND_US))
        super().step(seconds)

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
        if not self.writing:
            self.told_through |= dict.fromkeys(self.gateway.sessions.devices, self.open_interval)

    def store_and_send(self, ready, now_us):
        for event in ready.events:
            assert not isinstance(event, BookingRefused), event
            if isinstance(event, HealthChanged) and event.fault:
                assert not self.judge.is_in_maintenance(event.component, now_us), event
        super().store_and_send(ready, now_us)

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
            patch.object(self.store._tables, "commit", side_effect=full)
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
            self.witness(message := msgpack.unpackb(frame))
            for _ in range(self.copies()):
                self.hear(routing_id.decode(), message)

    def acknowledge(self, interval):
        """The peers do that themselves."""

    def copies(self):
        luck = self.luck.random()
        return 0 if luck < self.loss else 2 if luck < 1.5 * self.loss else 1

    def reload(self, network, outages):
        in_force, before, self.in_file = self.judge.in_force, self.in_file, outages
        for name in before.keys() | outages.keys():
            if name not in outages:
                del in_force[name]
            elif outages[name] != before.get(name):
                in_force[name] = outages[name], self.open_interval
        self.judge.asked_for.update(outages.values())
        maintenance = {name: outage.maintenance for name, outage in outages.items()}
        # A calibration of what the file lacks would keep it from being read.
        known = set(network.components()).issuperset
        calibrations = {name: it for name, it in self.calibrations.items() if known(it.components)}
        self.network = replace(network, maintenance=maintenance, calibrations=calibrations)
        self.edition += 1
        self.controller.reconfigure(self.settings, self.network)
        self.gateway.presence.reconfigure(self.rules, self.now)

    def restart(self):
        self.result, self.outgoing = None, []
        saved = self.store.load()
        schedules = [with_parts(each, unpack_schedule(each.packed)[1]) for each in saved.schedules]
        self.start(replace(saved, schedules=schedules))
        # What a full disk turned away need not be remembered.
        for demand_id in self.judge.views.keys() - self.state.ledger.records.keys():
            assert not saved.complete, "a demand was forgotten"
            del self.judge.views[demand_id]
        for name in (
            self.judge.in_force.keys() - self.in_file.keys() - {*saved.registry.maintenance}
        ):
            assert not saved.complete, "maintenance was forgotten"
            del self.judge.in_force[name]
        # Intervals that were closed and not published close anew.
        self.edition += 1
        for interval in range(
            self.now_us // SECOND_US, max(self.judge.calibrations_due, default=0) + 1
        ):
            self.judge.calibrations_due.pop(interval, None)
        self.controller.tick(self.now_us)
        self.register("op")
        self.settle()

    # What peers do.

    def bring_up(self):
        for name in [*self.peers, "op"]:
            self.register(name)
        self.settle()

    def register(self, name):
        role = self.peers.get(name, "operator")
        boot, features = (
            str(self.boots[name]),
            ["stream", "channels"] * (name not in self.old_programs),
        )
        self.say(name, "register", name=name, role=role, boot=boot, features=features)

    def is_away(self, peer):
        return peer in self.silent or peer in self.off

    def reboot(self, peer, since_us):
        self.boots[peer] += 1
        own, first = NETWORK.components_of(peer), since_us // SECOND_US
        self.judge.held -= {key for key in self.judge.held if key[0] in own and key[1] >= first}
        # It does nothing else until its registration is answered, and so stored.
        loss, self.loss, self.writes = self.loss, 0, True
        self.register(peer)
        self.settle()
        self.loss = loss

    def switch_power(self, next_us):
        """A peer is off from just after its maintenance begins until just before it ends."""
        for peer in self.peers if self.switches_off or self.off else ():
            (component,) = NETWORK.components_of(peer)
            if all(self.judge.may_be_off(component, at) for at in (self.now_us, next_us)):
                if self.switches_off and peer not in self.off:
                    self.off[peer] = self.now_us
                    self.judge.seen["switched off"] += 1
            elif peer in self.off and peer not in self.silent:
                self.reboot(peer, min(self.off.pop(peer), self.now_us))

    def say(self, peer, kind, /, **fields):
        """Returns the request's id."""
        message = {"v": 1, "type": kind, "id": next(self.ids), **fields}
        if not self.is_away(peer):
            self.outgoing.append((peer, msgpack.packb(message)))
        return message["id"]

    def ask(self, kind, /, **fields):
        """The operator's request, of which nothing is lost. Returns the result; None if refused."""
        loss, self.loss = self.loss, 0
        self.register("op")
        self.replies[request_id := self.say("op", kind, **fields)] = None
        self.settle()
        self.loss = loss
        return self.replies.pop(request_id).get("result")

    def add_maintenance(self, name, outage):
        self.judge.asked_for.add(outage)
        request_id = self.say("op", "add_maintenance", name=name, **vars(outage.maintenance))
        self.adding[request_id] = name, outage

    def remove_maintenance(self, name):
        del self.judge.in_force[name]
        self.say("op", "remove_maintenance", name=name)

    def beat(self):
        for name in self.peers:
            own = self.not_ready.intersection(NETWORK.components_of(name))
            self.say(name, "heartbeat", not_ready=dict.fromkeys(own, "relock"))

    def hear(self, name, message):
        if self.is_away(name):
            return
        if message.get("code") == "not_registered":
            self.register(name)
        elif message["type"] == "schedule":
            key = message["component"], message["interval"]
            if self.now_us < message["interval"] * SECOND_US:
                self.judge.held.add(key)
            self.say(name, "ack_schedule", component=key[0], interval=key[1])
        elif view := view_in(message):
            views = self.judge.views[view["id"]]
            if view["sequence"] >= views.get(name, view)["sequence"]:
                views[name] = view
            if message["type"] == "demand":
                self.say(name, "ack_demand", demand=view["id"], sequence=view["sequence"])

    # What must hold.

    def witness(self, message):
        """Of all that is sent, whether or not it arrives."""
        if message["type"] == "schedule":
            stored = message["interval"] in self.stored_schedules
            assert stored or self.has_warned, "sent before it was stored"
            self.judge.schedule_sent(message)
        elif view := view_in(message):
            stored = self.stored_sequences[view["id"]] >= view["sequence"]
            assert stored or self.has_warned, "told before it was stored"
            if view["status"] in ("accepted", "suspended"):
                assert self.stored_sequences[view["id"]] >= 2, "promised before it was stored"
            since = max(self.told_through[view[end]] for end in ("source", "destination"))
            self.judge.view_sent(
                view, range(min(since, self.open_interval), self.open_interval + 1)
            )
        elif (added := self.adding.pop(message.get("id"), None)) and "result" in message:
            self.judge.in_force[added[0]] = added[1], self.open_interval
        if message.get("id") in self.replies:
            self.replies[message["id"]] = message

    def calendar(self):
        """Of the whole night."""
        from_us = (self.night.change_s - LEAD_S) * SECOND_US
        return self.ask("calendar", from_us=from_us, until_us=from_us + DAY_S // 2 * SECOND_US)

    def promises(self):
        """All that a request which is refused, or only a question, must leave as it is."""
        return self.ask("list_demands"), self.calendar(), dict(self.state.calendar.bookings)

    def calm_down_and_judge(self):
        self.loss, self.silent, self.writes = 0, set(), True
        self.disk_is_full = self.worker_is_slow = self.switches_off = False
        self.advance(max(self.latest_us - self.now_us, 0) / SECOND_US + 5)
        self.controller.flush()
        self.settle()
        assert_holds_all(load_whole(self.store), self)
        nodes = {each["name"]: each for each in self.ask("nodes")["nodes"]}
        for name, node in nodes.items():
            if self.judge.is_in_maintenance(name, self.now_us):
                assert node["maintenance"] and not node["fault"]
            elif name in self.not_ready:
                assert node["maintenance"] or node["fault"]
        self.check_occurrences()
        away = {component for peer in self.off for component in NETWORK.components_of(peer)}
        current = self.now_us // SECOND_US
        self.judge.check_demands(self.network, nodes, away, current, self.open_interval)

    def check_occurrences(self):
        """A pause at the wrong hour would break no promise, so it is looked for here."""
        night_us = self.night.change_s * SECOND_US, (self.night.change_s + DAY_S // 3) * SECOND_US
        for shown in self.calendar()["maintenance"]:
            if known := self.judge.in_force.get(shown["name"]):
                starts_us = (each["from_us"] for each in shown["periods"]), known[0].starts_us
                theirs, ours = (
                    [at for at in it if night_us[0] <= at < night_us[1]] for it in starts_us
                )
                assert theirs == ours


def view_in(message):
    if message["type"] == "demand":
        return message["demand"]
    return message["result"] if "sequence" in message.get("result", ()) else None
