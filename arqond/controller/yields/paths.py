"""The yield test: what a path's packets say of its rate."""

import math
from functools import lru_cache

from arqond.controller.events import YieldJudged
from arqond.controller.reviews import Reviews
from arqond.controller.state import State
from arqond.controller.yields.watch import Stretch
from arqond.demands.yields.curve import power_of, rescaled
from arqond.demands.yields.evidence import TOLERANCE, Evidence, Yield
from arqond.model.network import Path
from arqond.model.time import DAY_US
from arqond.network.beliefs import COLLAPSE, SUBJECTS_WATCHED, either_way
from arqond.network.drift import MIN_RATE_HZ, RATE_TOLERANCE


class PathYields:
    def __init__(self, state: State, reviews: Reviews) -> None:
        self._state, self._reviews = state, reviews
        self._manager = state.network_manager
        # Evidence is against one belief, and starts afresh with another.
        self._evidence = lru_cache(SUBJECTS_WATCHED)(lambda path, rate_hz, sign: Evidence(sign))
        self._judged_us: dict[Path, int] = {}
        """When each lowered rate was last tested, if that was after it was set."""
        self._network = self._manager.network
        self._is_allowed = lru_cache(SUBJECTS_WATCHED)(self._manager.allows)

    def judge(self, stretch: Stretch, now_us: int) -> None:
        state, served, agreement = self._state, stretch.served, stretch.served[0].agreement
        if not self._allows(path := either_way(agreement.task.path)):
            return
        beliefs = self._manager.beliefs
        believed_hz, power = beliefs.route(path).rate_hz, power_of(agreement)
        sized_hz = agreement.route.rate_hz * (1 - state.settings.rate_margin)
        expected = trials = doubt = 0.0
        for each in served:
            expected += each.expected
            trials += each.most
            doubt += each.doubt
        expected, trials = stretch.part * expected, stretch.part * trials
        sums = trials, expected, expected * math.log(sized_hz), expected * power
        # An agreement for more than is now believed falls short for a reason that is known.
        if agreement.route.rate_hz <= believed_hz:
            least = max(expected * (1 - TOLERANCE) - doubt, 0)
            if run := self._evidence(path, believed_hz, -1).add(
                Yield(stretch.packets, least, *sums)
            ):
                rate_hz = min(run.rates_hz()[0], believed_hz * (1 - RATE_TOLERANCE))
                self._believe(path, max(rate_hz, MIN_RATE_HZ), stretch.from_us, now_us)
                return
        if beliefs.is_capped(path):
            self._judged_us[path] = now_us
            better = believed_hz * (1 + RATE_TOLERANCE) / sized_hz
            most = min(rescaled(expected, trials, better, power) + doubt, trials)
            if run := self._evidence(path, believed_hz, 1).add(Yield(stretch.packets, most, *sums)):
                cautious_hz, hopeful_hz = run.rates_hz()
                is_whole = hopeful_hz >= beliefs.uncapped(path).rate_hz * (1 - RATE_TOLERANCE)
                rate_hz = max(cautious_hz, believed_hz * (1 + RATE_TOLERANCE))
                self._believe(path, None if is_whole else rate_hz, now_us, now_us)

    def review(self, now_us: int) -> None:
        """A lowered rate can keep out the attempts that would raise it, so it does not last."""
        settings, beliefs = self._state.settings, self._manager.beliefs
        rest_us = max(
            settings.suspension_grace_us // 2, (settings.offset + 2) * settings.interval_us
        )
        for path, cap in list(beliefs.yield_caps.items()):
            is_idled = cap.rate_hz < COLLAPSE * beliefs.uncapped(path).rate_hz
            is_rested = is_idled and now_us >= cap.since_us + rest_us
            is_stale = now_us >= self._judged_us.get(path, cap.since_us) + DAY_US
            if not settings.yield_test or is_rested or (is_stale and not self._is_in_use(path)):
                self._believe(path, None, now_us, now_us)

    def _allows(self, path: Path) -> bool:
        if self._network is not self._manager.network:
            self._network = self._manager.network
            self._is_allowed.cache_clear()
        return self._is_allowed(path)

    def _is_in_use(self, path: Path) -> bool:
        agreements = (record.agreement for record in self._state.ledger.live_over(path[0]))
        return any(each and either_way(each.task.path) == path for each in agreements)

    def _believe(self, path: Path, rate_hz: float | None, since_us: int, now_us: int) -> None:
        state, beliefs = self._state, self._manager.beliefs
        was_hz = beliefs.route(path).rate_hz
        beliefs.cap(path, rate_hz, now_us)
        self._judged_us.pop(path, None)
        self._evidence(path, beliefs.route(path).rate_hz, -1).clear()
        state.registry_changed()
        state.events.append(YieldJudged(path, was_hz, beliefs.route(path).rate_hz))
        self._reviews.after_change(path[0], state.interval_at(since_us))
        self._reviews.after_improvement()
