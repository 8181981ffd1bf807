"""End nodes that run their schedules on paths of a chosen speed, and report over the wire."""

from collections import Counter, defaultdict
from contextlib import closing

import numpy as np

from arqond.daemon.store import Store
from arqond.demands.need import odds_of
from arqond.model.time import SECOND_US
from arqond.network.capabilities import route_of
from arqond.simulation.engine.streams import StreamSampler
from tests.support.core import TWINS, Wire, with_parts


class Lab(Wire):
    """`speed` is what paths really give, over what the file says.

    `takes` has, for an end or a component, which of an interval's attempts it runs, by their place.
    """

    def __init__(self, network=TWINS, seed=0, **settings):
        self.speed, self.takes, self.lag_s = 1, {}, Counter()
        self.released, self.claims = set(), {}
        self.random = np.random.default_rng(seed)
        self.totals, self.post = defaultdict(Counter), []
        usual = {"rate_margin": 0.05, "report_grace_us": SECOND_US // 2}
        rules = {"heartbeat_us": SECOND_US // 2}
        super().__init__(network, rules, ("stream",), **usual | settings)

    def reply_to(self, connection, request_id):
        """The inbox grows long, and the reply is at its end."""
        pushes = self.inbox[connection]
        self.inbox[connection] = pushes[-50:]
        del pushes[-50:]
        try:
            return super().reply_to(connection, request_id)
        finally:
            pushes += self.inbox[connection]
            self.inbox[connection] = pushes

    def run(self, seconds):
        for _ in range(seconds):
            interval, live = self.now_us // SECOND_US, dict(self.state.ledger.live)
            self.step(0.5)
            self.step(0.5)
            for task in self.schedules[interval].tasks if interval in self.schedules else ():
                if task.id in live:
                    self._play(self.schedules[interval], task, live[task.id].demand)
            self.beat()
            due = [each for each in self.post if each[0] <= self.now_us]
            self.post = [each for each in self.post if each[0] > self.now_us]
            for _, end, fields in due:
                self.call(end, "report", **fields)

    def restart(self, directory, down_s, away=()):
        """The testbed runs on meanwhile, and the ends' reports arrive before any heartbeat."""
        live = dict(self.state.ledger.live)
        self.saved()
        for _ in range(down_s):
            schedule = self.schedules[self.now_us // SECOND_US]
            self.now_us, self.steady_us = self.now_us + SECOND_US, self.steady_us + SECOND_US
            for task in schedule.tasks:
                self._play(schedule, task, live[task.id].demand)
        with closing(Store(directory)) as store:
            store.write(self.written, must_sync=True)
            self.start(with_parts(store.load()))
        self.settle()
        for name, role in (self.peers | {"op": "operator"}).items():
            if name not in away:
                self.call(name, "register", name=name, role=role, boot="first")
        for _, end, fields in self.post:
            self.call(end, "report", **fields)
        self.post = []

    def _play(self, schedule, task, demand):
        route = route_of(self.network, task.path)
        rows = schedule.task == schedule.tasks.index(task)
        generation_us = schedule.lengths_us()[rows] - route.setup_us
        odds = odds_of(demand.pairs, demand.window_us, route, self.speed)
        if demand.stream:
            packets = StreamSampler(odds, demand.minsep_us).draw(generation_us, self.random)
        else:
            chances = odds.probabilities(generation_us.astype(float))
            packets = self.random.random(len(chances)) < chances
        places = np.arange(len(packets))
        ran = {name: self.takes.get(name, lambda at: at >= 0)(places) for name in task.path}
        made = int(packets[np.logical_and.reduce([*ran.values()])].sum())
        for name, own in ran.items():
            if name in demand.ends:
                counts = {
                    "attempts": int(own.sum()),
                    "generation_us": int(generation_us[own].sum()),
                }
                self._report(task.id, name, counts | {"packets": made})
            elif not own.all():
                skip = {"component": name, "demand": task.id, "interval": schedule.interval}
                skip |= {"attempts": int((~own).sum())}
                skip |= {"generation_us": int(generation_us[~own].sum())}
                self.call(self.network.peer_of(name), "heartbeat", skipped=[skip])

    def _report(self, demand_id, end, counts):
        (totals := self.totals[demand_id, end]).update(counts)
        fields = {**totals, "through_us": self.now_us}
        if end in self.released:
            fields = {"packets": totals["packets"]}
        fields |= {"demand": demand_id} | self.claims.get(end, {})
        self.post.append((self.now_us + self.lag_s[end] * SECOND_US, end, fields))

    def rate_hz(self, source="a1", destination="a2"):
        return self.call(source, "capabilities", destination=destination)["routes"][0]["rate_hz"]

    def codes(self, demand):
        return [code for _, code in self.told(demand)]

    def explain(self, demand, to="op"):
        return self.call(to, "explain", demand=demand["id"])
