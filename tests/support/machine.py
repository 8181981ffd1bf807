"""All that can go wrong in a testbed, as steps that Hypothesis orders, and shrinks on a failure."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from arqond.jobs.admission import Admitter
from arqond.model.network import Calibration, Egi, EndNode, Junction, PathEntry
from arqond.model.settings import PolicyName, Trigger
from arqond.model.time import SECOND_US
from tests.support.unreliable import NETWORK, Unreliable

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
PEERS = sorted(set(map(NETWORK.peer_of, NETWORK.components())))


def one_of(*values):
    """It shrinks towards the first."""
    return st.sampled_from(values)


TERMS = st.fixed_dictionaries(
    {
        "expiry_s": one_of(30, 12, 20, 40, 7.5, 3.2),
        "instances": one_of(150, 900, 1800, 20, 1),
        "pairs": one_of(1, 1, 3),
        "minsep_us": one_of(0, 2000, 40_000),
        "session": one_of("", "", "shared"),
    }
)
ENDS = one_of(*((one, other) for one in END_NODES for other in END_NODES if one != other))
REQUEST = st.tuples(one_of(*["submit"] * 5, "quote"), ENDS, TERMS, one_of(None, None, None, 8))
AFTERWARDS = {"wait_s": one_of(0, 0.25, 0.5, 1, 2), "request": st.none() | REQUEST}
"""Time and demands come with every step, so that no run can be without them."""


def step(**strategies):
    def decorate(action):
        def run(self, wait_s, request, **arguments):
            action(self.lab, **arguments)
            if request:
                ask(self.lab, *request)
            self.lab.settle()
            self.lab.advance(wait_s)

        run.__name__ = action.__name__
        return rule(**strategies, **AFTERWARDS)(run)

    return decorate


def ask(lab, kind, ends, terms, start_s):
    start_us = start_s and lab.now_us + start_s * SECOND_US
    demand = lab.terms(ends[1], start_us=start_us, **terms)
    lab.say(ends[0], kind, key=str(next(lab.ids)), demand=demand)


def some_live(lab, which):
    live = list(lab.controller.view.live.values())
    return [live[which % len(live)]] if live else []


class Machine(RuleBasedStateMachine):
    def __init__(self, seen=None):
        super().__init__()
        self.seen = Counter() if seen is None else seen
        self.directory, self.lab = TemporaryDirectory(), None

    @initialize(
        policy=one_of(*PolicyName),
        admission=one_of(*[Trigger.IMMEDIATE] * 3, Trigger.INTERVAL),
        offset=one_of(2, 2, 1, 3),
        bonus=one_of(False, False, True),
    )
    def start(self, **settings):
        self.lab = Unreliable(Path(self.directory.name), self.seen, **settings)

    def teardown(self):
        with self.directory:
            if self.lab:
                with closing(self.lab.store):
                    self.lab.calm_down_and_judge()
                    self.lab.check_rules()

    @step()
    def judge(lab):
        lab.calm_down_and_judge()

    @step(which=st.integers(0, 7), share=one_of(0.1, 0.4, 1))
    def report(lab, which, share):
        for record in some_live(lab, which):
            packets = record.packets + 1 + int(share * record.demand.instances)
            for end in record.demand.ends:
                lab.say(end, "report", demand=record.id, packets=packets)

    @step(which=st.integers(0, 7), end=one_of(0, 1))
    def terminate(lab, which, end):
        for record in some_live(lab, which):
            lab.say(record.demand.ends[end], "terminate", demand=record.id)

    @step(component=one_of(*NETWORK.components()))
    def toggle_readiness(lab, component):
        lab.not_ready = set() if lab.not_ready else {component}

    @step(peer=one_of(*PEERS))
    def toggle_silence(lab, peer):
        lab.silent = set() if lab.silent else {peer}

    @step(peer=one_of(*PEERS))
    def reboot(lab, peer):
        if peer not in lab.silent:
            lab.boots[peer] += 1
            begun, own = lab.now_us // SECOND_US, NETWORK.components_of(peer)
            lab.held -= {key for key in lab.held if key[0] in own and key[1] >= begun}
            # It does nothing else until its registration is answered, and so stored.
            loss, lab.loss, lab.writes = lab.loss, 0, True
            lab.register(peer)
            lab.settle()
            lab.loss = loss

    @step(link=one_of(*LINKS), rate_hz=one_of(150, 300, 500))
    def drift(lab, link, rate_hz):
        lab.say(LINKS[link], "measure", component=link, pairs=100 * rate_hz, duration_us=10**8)

    @step(component=one_of("north", "hub-e", None))
    def drain_or_restore(lab, component):
        if lab.overview().drained or lab.overview().all_drained:
            lab.say("op", "restore")
        else:
            lab.say("op", "drain", component=component)

    @step(edit=st.integers(0, len(EDITS) - 1), max_share=one_of(1, 0.8, 0.3))
    def edit_files(lab, edit, max_share):
        lab.settings = replace(lab.settings, max_share=max_share)
        lab.reload(replace(NETWORK, **EDITS[edit]))

    @step(loss=one_of(0, 0.1, 0.4), seed=st.integers(0, 99))
    def lose_messages(lab, loss, seed):
        lab.loss, lab.luck = loss, Random(seed)

    @step()
    def toggle_slow_worker(lab):
        lab.worker_is_slow ^= True

    @step()
    def lose_worker(lab):
        if lab.result:
            lab.result, lab.admitter = None, Admitter()
            lab.controller.admission_lost(lab.now_us)

    @step(is_slow=one_of(False, True), is_full=one_of(False, False, True))
    def change_disk(lab, is_slow, is_full):
        lab.writes, lab.disk_is_full = not is_slow, is_full

    @step(last_request=REQUEST, fails=st.booleans())
    def write_slowly(lab, last_request, fails):
        before, lab.writes = (lab.writes, lab.disk_is_full), False
        ask(lab, *last_request)
        lab.settle()
        lab.disk_is_full = fails
        if lab.writing:
            lab.finish_write()
        lab.writes, lab.disk_is_full = before

    @step(seconds=one_of(1.5, 6, -1.25, -5))
    def step_clock(lab, seconds):
        lab.latest_us = max(lab.latest_us, lab.now_us)
        lab.step(seconds)

    @step(
        last_request=REQUEST,
        last_write_lands=st.booleans(),
        down_s=one_of(0, 0.25, 1.5, 5),
        offset=one_of(None, None, 1, 3),
        rate_margin=one_of(0, 0.05),
        max_attempts=one_of(1500, 1500, 300),
    )
    def crash(lab, last_request, last_write_lands, down_s, offset, **settings):
        """In the middle of a request, and so with changes that no one has heard of."""
        lab.writes = False
        ask(lab, *last_request)
        lab.settle()
        if lab.writing and last_write_lands:
            lab.write_to_disk()
        lab.writes = True
        lab.now_us += round(down_s * SECOND_US)
        if lab.has_warned:
            # Only the clock and the offset then tell what was published, and a start takes time.
            lab.now_us, offset = max(lab.now_us, lab.latest_us) + SECOND_US // 4, 3
        lab.settings = replace(lab.settings, offset=offset or lab.settings.offset, **settings)
        lab.restart()
