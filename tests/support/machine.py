"""All that can go wrong in a testbed, as steps that Hypothesis orders, and shrinks on a failure."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from arqond.demands.yields.verdict import total_of
from arqond.jobs.admission import Admitter
from arqond.model.network import Calibration, Egi, EndNode, Group, Junction, PathEntry
from arqond.model.settings import PolicyName, Trigger
from arqond.model.time import SECOND_US
from tests.support.outages import AUTUMN, DAY_S, HOUR_S, SPRING, once
from tests.support.unreliable import LEAD_S, NETWORK, Unreliable


def misspelt(table, name):
    return {key + "x" * (key == name): each for key, each in table.items()}


EDITS = [
    {},
    {"egis": {**NETWORK.egis, "west": Egi("hub-w", 100, 0.82, 5000)}},
    {"junctions": {**NETWORK.junctions, "jw": Junction(("west", "east"), 0.9)}},
    {"egis": {name: replace(egi, channels=3) for name, egi in NETWORK.egis.items()}},
    {"backbones": {"south": NETWORK.backbones["south"]}},
    {"backbones": misspelt(NETWORK.backbones, "north")},
    {"end_nodes": misspelt(NETWORK.end_nodes, "a2")},
    {"end_nodes": {**NETWORK.end_nodes, "a3": EndNode(("east",))}},
    {"end_nodes": {name: node for name, node in NETWORK.end_nodes.items() if name != "a3"}},
    {"paths": (PathEntry(("a1", "west", "a2"), allowed=False),)},
    {"groups": {"west": Group(("a1", "a2"), 0.3), "east": Group(("b1",), 0.6, bonus_weight=2)}},
]
LONG = Calibration(("west", "a1"), 1_500_000, period_us=6 * SECOND_US)
OFTEN = Calibration(("west", "north"), 20_000, period_us=300_000)
CALIBRATIONS = [
    NETWORK.calibrations,
    {"long": LONG},
    {"often": OFTEN},
    {"long": replace(LONG, duration_us=2_200_000, period_us=9 * SECOND_US), **NETWORK.calibrations},
    {
        "long": replace(LONG, components=("east", "west")),
        "often": replace(OFTEN, components=("jw",)),
    },
    {"long": replace(LONG, duration_us=600_000), "lock": Calibration(("west", "a1"), 300_000, 1)},
    {"often": replace(OFTEN, duration_us=100_000, period_us=500_000)},
    {},
]
END_NODES = list(NETWORK.end_nodes)
LINKS = {"west": "hub-w", "east": "hub-e", "north": "north", "south": "south"}
PEERS = sorted(set(map(NETWORK.peer_of, NETWORK.components())))


def one_of(*values):
    """It shrinks towards the first."""
    return st.sampled_from(values)


def share_of(share):
    return {"instances": None, "share": share}


TERMS = st.fixed_dictionaries(
    {
        "expiry_s": one_of(30, 12, 20, 40, 7.5, 3.2),
        "instances": one_of(150, 900, 1800, 20, 1),
        "pairs": one_of(1, 1, 3),
        "minsep_us": one_of(0, 2000, 40_000),
        "session": one_of("", "", "shared"),
        "kind": one_of(*[{}] * 5, *[{"stream": True}] * 2, *map(share_of, (0.4, 0.9, 0))),
    }
).map(lambda terms: {key: terms[key] for key in terms.keys() - {"kind"}} | terms["kind"])
ENDS = one_of(*((one, other) for one in END_NODES for other in END_NODES if one != other))
AT_THE_HOUR = "at the next hour"
STARTS = one_of(None, None, None, 8, 8, 14, 25, AT_THE_HOUR)
REQUEST = st.tuples(one_of(*["submit"] * 5, "quote"), ENDS, TERMS, STARTS)
SERVICED = one_of("hub-w", "a1", "north", "east", "a2", "jw", "south", "b1")
OUTAGE = st.tuples(
    SERVICED,
    one_of(6, 9.5, 15, 3, 0, -1),
    one_of(4, 0.5, 2, 8, 25),
) | st.tuples(
    SERVICED,
    # On the clock: just before, in and after the hour that is skipped or repeated.
    one_of(*(hour * HOUR_S + seconds for hour in (3, 2) for seconds in (4, -6, 18, 35))),
    one_of(DAY_S, HOUR_S, 7 * DAY_S),
    one_of(4, 1.5, 9),
)
AFTERWARDS = {
    "wait_s": one_of(0, 0.25, 0.5, 1, 2),
    "request": st.none() | REQUEST,
    "lags": one_of(False, False, False, True),
}
"""Time and demands come with every step, so that no run can be without them."""


def step(**strategies):
    def decorate(action):
        def run(self, wait_s, request, lags, **arguments):
            """If the worker lags, its answer comes only after the wait and the next step's deed."""
            action(lab := self.lab, **arguments)
            if request:
                ask(lab, *request)
            was_slow, lab.worker_is_slow = lab.worker_is_slow, lab.worker_is_slow or lags
            lab.settle()
            lab.advance(wait_s)
            lab.worker_is_slow = was_slow

        run.__name__ = action.__name__
        return rule(**strategies, **AFTERWARDS)(run)

    return decorate


def next_hour_us(lab):
    return (max(lab.now_us // SECOND_US, lab.night.change_s) // HOUR_S + 1) * HOUR_S * SECOND_US


def terms_of(lab, ends, terms, start):
    """The window runs from the start."""
    if not start:
        return lab.terms(ends[1], **terms)
    start_us = next_hour_us(lab) if start == AT_THE_HOUR else lab.now_us + start * SECOND_US
    demand = lab.terms(ends[1], start_us=start_us, **terms)
    return demand | {"expiry_us": demand["expiry_us"] + start_us - lab.now_us}


def ask(lab, kind, ends, terms, start):
    lab.say(ends[0], kind, key=str(next(lab.ids)), demand=terms_of(lab, ends, terms, start))


def outage_of(lab, drawn):
    if len(drawn) == 4:
        return lab.night.repeating(*drawn)
    component, in_s, duration_s = drawn
    return once(component, lab.now_us + round(in_s * SECOND_US), duration_s)


def enquire(lab, kind, **fields):
    """It changes nothing."""
    if lab.answers_at_once:
        before = lab.promises()
        result = lab.ask(kind, **fields)
        assert lab.promises() == before
        lab.judge.seen["would displace", kind] += bool(result and result.get("displaced"))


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
        night=one_of(SPRING, AUTUMN),
    )
    def start(self, **settings):
        self.lab = Unreliable(Path(self.directory.name), self.seen, **settings)

    def teardown(self):
        with self.directory:
            if lab := self.lab:
                with closing(lab.store):
                    # Every end node comes back into the file, and is told.
                    lab.reload(replace(lab.network, end_nodes=NETWORK.end_nodes), lab.in_file)
                    lab.calm_down_and_judge()
                    lab.judge.check_rules()
                    lab.judge.check_calibrations()

    @step()
    def judge(lab):
        lab.calm_down_and_judge()

    @step(which=st.integers(0, 7), share=one_of(0.1, 0.4, 1))
    def report(lab, which, share):
        for record in some_live(lab, which):
            packets = record.packets + 1 + int(share * min(record.demand.instances, 10**6))
            for end in record.demand.ends:
                lab.say(end, "report", demand=record.id, packets=packets)

    @step(which=st.integers(0, 7), speed=one_of(0.3, 1, 0.02), effort=one_of(1, 1, 0.3))
    def run_and_report(lab, which, speed, effort):
        """For some intervals, on a path that is this fast, by ends that run this much."""
        for _ in range(4):
            lab.advance(1)
            for record in some_live(lab, which):
                total, through_us = total_of(record), lab.now_us // SECOND_US * SECOND_US
                counts = {
                    "packets": max(int(total.expected * speed * effort), record.packets),
                    "attempts": int(total.scheduled * effort),
                    "generation_us": int(through_us * effort),
                }
                for end in record.demand.ends:
                    lab.say(end, "report", demand=record.id, through_us=through_us, **counts)

    @step(which=st.integers(0, 7), ago=one_of(0, 1, 3), attempts=one_of(10**4, 1))
    def skip_attempts(lab, which, ago, attempts):
        for record in some_live(lab, which):
            if agreement := record.agreement:
                skip = {"component": (egi := agreement.task.path[1]), "demand": record.id}
                skip |= {"interval": lab.now_us // SECOND_US - ago, "attempts": attempts}
                skip |= {"generation_us": 1000 * attempts}
                lab.say(NETWORK.peer_of(egi), "heartbeat", skipped=[skip])

    @step(which=st.integers(0, 7), end=one_of(0, 1))
    def terminate(lab, which, end):
        for record in some_live(lab, which):
            lab.say(record.demand.ends[end], "terminate", demand=record.id)

    @step(
        which=st.integers(0, 7),
        factor=one_of(None, 0.5, 2, 40),
        start_s=one_of(None, None, 0, 10),
        later_s=one_of(6, None, -5, 15),
    )
    def amend(lab, which, factor, start_s, later_s):
        for record in some_live(lab, which):
            demand, terms = record.demand, {"demand": record.id}
            if factor and demand.share is not None:
                terms["share"] = factor * (demand.share or 0.1)
            elif factor:
                terms["instances"] = round(factor * demand.instances)
            if later_s:
                terms["expiry_us"] = demand.expiry_us + later_s * SECOND_US
            if start_s is not None:
                terms["start_us"] = lab.now_us + start_s * SECOND_US
            if not lab.answers_at_once:
                lab.say(demand.destination, "amend", **terms)
                return
            before = lab.promises()
            if view := lab.ask("amend", **terms):
                assert terms.items() <= (view | {"demand": view["id"]}).items()
                assert view["packets"] == record.packets
            else:
                assert lab.promises() == before
                lab.judge.seen["not amended"] += 1

    @step(ends=ENDS, instances=one_of(600, 300, 1200), expiry_s=one_of(20, 12), start=STARTS)
    def preempt(lab, ends, start, **terms):
        """On a path that the other end has just filled."""
        for instances in (1200, 1200, 600, 600, 300):
            ask(lab, "submit", ends[::-1], {"expiry_s": 24, "instances": instances}, start)
        lab.settle()
        demand = terms_of(lab, ends, terms | {"source": ends[0]}, start)
        enquire(lab, "quote", demand=demand, preempt=True)
        lab.judge.may_preempt = True
        lab.say("op", "submit", key=str(next(lab.ids)), demand=demand, preempt=True)

    @step(ends=ENDS, terms=TERMS)
    def look_for_room(lab, ends, terms):
        period = {"from_us": lab.now_us, "until_us": lab.now_us + 60 * SECOND_US}
        demand = terms_of(lab, ends, terms, None)
        enquire(lab, "free", source=ends[0], destination=ends[1], demand=demand, **period)

    @step(drawn=OUTAGE, switches_off=st.booleans())
    def add_maintenance(lab, drawn, switches_off):
        name, outage = f"added-{next(lab.ids)}", outage_of(lab, drawn)
        enquire(lab, "add_maintenance", name=name, preview=True, **vars(outage.maintenance))
        lab.add_maintenance(name, outage)
        lab.switches_off = switches_off

    @step(which=st.integers(0, 3))
    def remove_maintenance(lab, which):
        if names := [name for name in lab.judge.in_force if name not in lab.in_file]:
            lab.remove_maintenance(names[which % len(names)])
            lab.judge.seen["maintenance removed"] += 1

    @step(drawn=st.lists(OUTAGE, max_size=2), switches_off=st.booleans())
    def edit_maintenance(lab, drawn, switches_off):
        outages = {f"filed-{place}": outage_of(lab, each) for place, each in enumerate(drawn)}
        lab.reload(lab.network, outages)
        lab.switches_off = switches_off

    @step(edit=st.integers(0, len(CALIBRATIONS) - 1))
    def edit_calibrations(lab, edit):
        lab.calibrations = CALIBRATIONS[edit]
        lab.reload(lab.network, lab.in_file)

    @step(component=one_of(*NETWORK.components()))
    def toggle_readiness(lab, component):
        lab.not_ready = set() if lab.not_ready else {component}

    @step(peer=one_of(*PEERS))
    def toggle_silence(lab, peer):
        lab.silent = set() if lab.silent else {peer}

    @step(peer=one_of(*PEERS))
    def reboot(lab, peer):
        """What it ran before its clock was stepped back stays run."""
        if not lab.is_away(peer):
            lab.reboot(peer, max(lab.now_us, lab.latest_us))

    @step(peer=one_of("hub-w", "a1", "a2", "b1"))
    def swap_program(lab, peer):
        """For one without features, or back."""
        for name in [*lab.old_programs] or [peer]:
            if not lab.is_away(name):
                lab.old_programs ^= {name}
                lab.reboot(name, max(lab.now_us, lab.latest_us))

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
        lab.reload(replace(NETWORK, **EDITS[edit]), lab.in_file)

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

    @step()
    def skip_to_the_next_hour(lab):
        """Once, and only after the clocks have changed."""
        if 30 < lab.now_us // SECOND_US - lab.night.change_s < HOUR_S - LEAD_S:
            lab.step((next_hour_us(lab) - lab.now_us) / SECOND_US - 8)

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
