"""The promise, judged from what peers were sent and not from the controller's own accounts."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
from pytest import approx
from scipy.stats import binom, poisson

from arqond.model.time import SECOND_US
from arqond.network.capabilities import route_of
from arqond.network.manager import NetworkManager
from arqond.network.registry import Registry
from tests.support.core import TWINS


class Judge:
    def __init__(self, seen):
        self.seen = seen
        self.views = defaultdict(dict)
        """The latest view of each demand that has arrived, by peer."""
        self.held = set()
        """Each component and interval whose schedule arrived in time, and was not lost since."""
        self.in_force = {}
        """Maintenance by name, each with the interval that was open when it was added."""
        self.asked_for = set()
        """All maintenance that may ever have been in force."""
        self.may_preempt = False
        self.calibrations_due = {}
        """By interval: the file's edition, and its calibrations that were said to be in order."""
        self.parts, self._by_sequence, self._last_sent = {}, {}, {}

    def outages_on(self, components, interval=math.inf):
        return [
            outage
            for outage, added in self.in_force.values()
            if added <= interval and _is_on(outage, components)
        ]

    def may_be_off(self, component, now_us):
        """The operator is told to wait for the attempts that were closed before."""
        interval = now_us // SECOND_US
        return any(it.touches_interval(interval) for it in self.outages_on([component], interval))

    def is_in_maintenance(self, component, now_us):
        return any(it.touches_interval(now_us // SECOND_US) for it in self.outages_on([component]))

    # As messages are sent.

    def schedule_sent(self, part):
        key = component, interval = part["component"], part["interval"]
        if key in self.parts:
            # A program that lacks the feature is sent only the first channel.
            rows, before = (_rows(each) for each in (part, self.parts[key]))
            first, first_before = (
                [row for row in each if not row[0]["channel"]] for each in (rows, before)
            )
            assert rows == before or first == first_before in (rows, before), "published twice"
            if len(rows) <= len(before):
                return
        self.parts[key], begins_us = part, interval * SECOND_US
        _, start_us, end_us = columns(part)
        # A long calibration ends in a later interval.
        ends_us = begins_us + end_us.max(initial=SECOND_US)
        for outage in self.outages_on([component], interval):
            if outage.touches(begins_us, ends_us):
                assert not len(start_us), f"{key} has attempts in maintenance"
                self.seen["clear for", outage.maintenance.repeat and "a rule"] += 1

    def view_sent(self, view, opened):
        """If it is news, it was decided while one of the intervals in `opened` was open."""
        told = {field: view[field] for field in ("status", "agreement", "reason", "expiry_us")}
        assert self._by_sequence.setdefault((view["id"], view["sequence"]), told) == told
        before = self._last_sent.setdefault(view["id"], view)
        if view["sequence"] < before["sequence"]:
            return
        self._last_sent[view["id"]] = view
        self.seen[view["status"], code_of(view)] += 1
        if code_of(before) == "at_risk" and code_of(view) == "promise_restored":
            self.seen["safe again"] += 1
        if code_of(view) == "breached" and view["status"] == "accepted":
            self.seen["revised in breach"] += view["agreement"] != before["agreement"]
        is_stopped = before["status"] == "accepted" and view["status"] in ("suspended", "cancelled")
        if is_stopped and view["agreement"] == before["agreement"]:
            self._check_stop(view, opened)

    def _check_stop(self, view, opened):
        agreement, code = view["agreement"], code_of(view)
        intervals = served(agreement)
        if view["status"] == "cancelled" and code == "maintenance":
            outages = [it for it in self.asked_for if _is_on(it, agreement["path"])]
            assert any(it.touches_interval(k) for it in outages for k in intervals), view
        elif view["status"] == "cancelled" and code == "preempted":
            assert self.may_preempt
        elif code != "storage_failed":
            has_turn = intervals[-1] < opened[-1] or any(k in opened for k in intervals)
            assert has_turn, f"it was judged by today: {view}, {opened}"

    # Once all has been well for a while.

    def check_demands(self, network, nodes, off, current, open_interval):
        """What both ends last heard is true. `nodes` is the operator's list of them, by name."""
        file = NetworkManager(network, Registry())
        for views in self.views.values():
            view = max(views.values(), key=lambda each: each["sequence"])
            # An end node that is off, or that the file has lost, is told nothing.
            ends = {view["source"], view["destination"]} & nodes.keys() - off
            if not ends or (view["status"] == "registered" and view["source"] not in ends):
                continue
            assert view["status"] not in ("queued", "registered"), "it was never decided"
            if view["status"] != "failed":
                assert {views[end]["sequence"] for end in ends} == {view["sequence"]}, "not told"
            if view["status"] == "expired" and view["share"] != 0:
                assert view["reason"]["attempts_scheduled"] is not None, "it missed in silence"
            if view["status"] == "accepted" and code_of(view) == "breached":
                self._check_stated(view)
            is_kept = view["status"] == "satisfied" and view["share"] and not view["packets"]
            if is_kept or (
                view["status"] in ("accepted", "expired") and code_of(view) != "breached"
            ):
                self._check_terms(view)
                if view["share"] != 0:
                    self._check_served(view, current)
                ahead = [k for k in served(view["agreement"]) if k >= open_interval]
                if ahead and view["status"] == "accepted":
                    self._check_ahead(view, ahead, open_interval, _would_hold(view, file, nodes))

    def _check_terms(self, view):
        agreement = view["agreement"]
        self._check_stated(view)
        if view["share"] is None:
            assert agreement["instances"] >= view["instances"] - view["packets"]
        else:
            busy_us = agreement["attempts_per_interval"] * agreement["attempt_us"]
            assert busy_us >= round(view["share"] * SECOND_US)

    def _check_stated(self, view):
        """Even a breached demand's attempts assure the instances that its agreement states."""
        agreement = view["agreement"]
        attempts = agreement["attempts_per_interval"] * agreement["served_intervals"]
        if view["share"] is not None:
            assert agreement["instances"] == 0
        elif view["stream"]:
            # Exact for one pair and no minsep. Other counts vary less than this one.
            mean = attempts * agreement["packets_per_attempt"]
            pairs = (
                attempts * (agreement["attempt_us"] - agreement["setup_us"]) * agreement["rate_hz"]
            )
            assert agreement["instances"] < mean <= pairs / SECOND_US / view["pairs"] * (1 + 1e-9)
            if (view["pairs"], view["minsep_us"]) == (1, 0):
                assert poisson.cdf(agreement["instances"] - 1, mean) < agreement["service_error"]
        else:
            miss = binom.cdf(agreement["instances"] - 1, attempts, agreement["success_probability"])
            assert miss < agreement["service_error"]
        assert agreement["first_interval"] * SECOND_US >= (view["start_us"] or 0)
        assert (agreement["last_interval"] + 1) * SECOND_US <= view["expiry_us"]
        if not agreement["pauses_truncated"]:
            assert len(served(agreement)) == agreement["served_intervals"]

    def _check_served(self, view, current):
        agreement = view["agreement"]
        entry = view["id"], agreement["revision"]
        for interval in (k for k in served(agreement) if k <= current):
            starts = set()
            for component in agreement["path"]:
                assert (component, interval) in self.held, (view, component, interval)
                task, start_us, _ = columns(part := self.parts[component, interval])
                rows = [(each["demand"], each["revision"]) for each in part["tasks"]]
                assert entry in rows, (view, component, interval)
                own = start_us[task == rows.index(entry)]
                assert len(own) >= agreement["attempts_per_interval"]
                starts.add(own.tobytes())
            assert len(starts) == 1
            self.seen["kept"] += 1
            self.seen["kept a stream"] += view["stream"] and view["share"] is None
            self.seen["kept a share"] += view["share"] is not None
            self.seen["kept on another channel"] += any(agreement["channels"])
            self.seen["kept after a pause"] += any(k < interval for _, k in agreement["pauses"])
            self.seen["kept as booked"] += (view["start_us"] or 0) > view["submitted_us"]

    def _check_ahead(self, view, ahead, open_interval, would_hold):
        for outage in self.outages_on(view["agreement"]["path"]):
            assert not any(map(outage.touches_interval, ahead)), f"owed in maintenance: {view}"
        assert (code_of(view) not in ("at_risk", "peer_lacks_feature")) == would_hold, view
        assert would_hold or ahead[0] > open_interval or view["share"] == 0, (
            f"its turn has come: {view}"
        )
        self.seen["known to be at risk"] += not would_hold

    # At the end.

    def check_rules(self):
        """Rules 1 and 3, also from one interval to the next."""
        spans = defaultdict(list)
        for (component, interval), part in sorted(self.parts.items()):
            task, start_us, end_us = columns(part)
            if not len(task):
                continue
            begins_us = interval * SECOND_US
            for channel in {entry["channel"] for entry in part["tasks"]}:
                uses = [it["calibration"] or it["channel"] == channel for it in part["tasks"]]
                own = np.array(uses, bool)[task]
                assert (start_us[own][1:] >= end_us[own][:-1]).all()
            spans[component].append((begins_us + start_us[0], begins_us + end_us.max()))
            self.seen["side by side"] += int((start_us[1:] < end_us[:-1]).any())
            self.seen["long calibration"] += int(end_us[-1] > SECOND_US)
            for row, entry in enumerate(part["tasks"]):
                starts, ends = start_us[task == row], end_us[task == row]
                if not len(starts):
                    continue
                assert (starts[1:] - ends[:-1] >= entry["minsep_us"]).all()
                span = begins_us + starts[0], begins_us + ends[-1] + entry["minsep_us"]
                if entry["demand"]:
                    spans[component, entry["demand"]].append(span)
        for key, each in spans.items():
            for earlier, later in pairwise(each):
                assert earlier[1] <= later[0], f"{key} is booked twice at {later[0]}"

    def check_calibrations(self):
        """Each ran in every period in which nothing excused it."""
        for first, (edition, calibrations) in self.calibrations_due.items():
            for name, each in calibrations.items():
                period_us = each.period_us or each.every * SECOND_US
                window = range(first, first + math.ceil(period_us / SECOND_US))
                if all(self._is_due(name, edition, each, k) for k in window):
                    for component in each.components:
                        runs = sum(_runs(self.parts[component, k], name) for k in window)
                        assert runs >= len(window) * SECOND_US // period_us, (name, window)
                    self.seen["calibrated", name] += 1

    def _is_due(self, name, edition, calibration, interval):
        then, due = self.calibrations_due.get(interval, (None, ()))
        reach_us = interval * SECOND_US, (interval + 2) * SECOND_US + calibration.duration_us
        components = calibration.components
        return (
            then == edition
            and name in due
            and all((component, interval) in self.parts for component in components)
            and not any(it.touches(*reach_us) for it in self.asked_for if _is_on(it, components))
        )


def served(agreement):
    """As far as its list of pauses tells."""
    pauses = agreement["pauses"]
    end = pauses[-1][0] if agreement["pauses_truncated"] else agreement["last_interval"] + 1
    paused = {k for first, last in pauses for k in range(first, last + 1)}
    return [k for k in range(agreement["first_interval"], end) if k not in paused]


def code_of(view):
    return view["reason"] and view["reason"]["code"]


def columns(part):
    attempts = part["attempts"]
    dtypes = {"task": "<i4", "start_us": "<i8", "end_us": "<i8"}
    return [np.frombuffer(attempts[name], dtype) for name, dtype in dtypes.items()]


def _rows(part):
    rows = zip(*(column.tolist() for column in columns(part)), strict=True)
    return [(part["tasks"][task], *times) for task, *times in rows]


def _runs(part, name):
    return sum(part["tasks"][row]["calibration"] == name for row in columns(part)[0].tolist())


def _is_on(outage, components):
    (named,) = outage.maintenance.components
    return not set(TWINS.named_by(named)).isdisjoint(components)


def _would_hold(view, file, nodes):
    path = tuple(view["agreement"]["path"])
    if not file.allows(path) or any(nodes[name]["fault"] for name in path):
        return False
    if view["stream"] and any(
        "stream" not in nodes[end]["features"] for end in (path[0], path[-1])
    ):
        return False
    if view["share"] == 0 and any(nodes[name]["drained"] for name in path):
        return False
    held = zip(path, view["agreement"]["channels"], strict=True)
    if any(number >= nodes[name]["channels_in_use"] for name, number in held):
        return False
    junctions = file.network.junctions
    rate_hz = min(filter(None, (nodes[name]["rate_hz"] for name in path)))
    rate_hz *= math.prod(junctions[name].swap_success for name in path if name in junctions)
    is_fast = rate_hz > view["agreement"]["rate_hz"] or rate_hz == approx(
        view["agreement"]["rate_hz"]
    )
    return (is_fast or view["share"] is not None) and route_of(file.network, path).fidelity >= view[
        "min_fidelity"
    ]
