"""What is measured of links and paths, and when that is forgotten."""

from arqond.controller.events import Drifted
from arqond.controller.reviews import Reviews
from arqond.controller.state import State
from arqond.model.network import Path
from arqond.model.reason import Code, Refusal
from arqond.network.beliefs import COLLAPSE
from arqond.network.drift import Measurement


class Measurements:
    def __init__(self, state: State, reviews: Reviews) -> None:
        self._state = state
        self._manager = state.network_manager
        self._reviews = reviews

    def of_link(self, link: str, measurement: Measurement) -> bool:
        if self._manager.beliefs.link(link) is None:
            raise Refusal(
                Code.UNKNOWN_COMPONENT,
                f"{link!r} is not a link: only an EGI (a source of pairs) or a backbone can be "
                "measured",
            )
        if drifted := self._manager.beliefs.measure_link(link, measurement):
            self._drifted((link,), measurement.duration_us)
        return drifted

    def of_path(self, path: Path, measurement: Measurement) -> bool:
        if not self._manager.allows(path):
            raise Refusal(Code.NO_PATH, "the network has no such path")
        if drifted := self._manager.beliefs.measure_path(path, measurement):
            self._drifted(path, measurement.duration_us)
        return drifted

    def forget_all(self, component: str) -> None:
        for drift in self._manager.beliefs.drifts_over(component):
            self._forget(drift.subject)

    def forget_what_idles(self, component: str) -> None:
        """Where a measurement has stopped the attempts, none could show that a return mended it."""
        beliefs = self._manager.beliefs
        if not (drifts := beliefs.drifts_over(component)):
            return
        too_noisy = [
            set(each.task.path)
            for record in self._state.ledger.live_over(component)
            if (each := record.agreement)
            and self._manager.allows(each.task.path)
            and beliefs.route(each.task.path).fidelity < record.demand.min_fidelity
        ]
        for subject, rate_factor, fidelity_shift in drifts:
            if rate_factor < COLLAPSE:
                self._forget(subject)
            elif fidelity_shift < 0 and any(path.issuperset(subject) for path in too_noisy):
                beliefs.forget_fidelity(subject)
                self._drifted(subject)

    def _forget(self, subject: Path) -> None:
        self._manager.beliefs.forget(subject)
        self._drifted(subject)

    def _drifted(self, subject: Path, lasted_us: int = 0) -> None:
        state = self._state
        state.registry_changed()
        state.events.append(Drifted(subject))
        since = state.audited - -(-lasted_us // state.settings.interval_us)
        self._reviews.after_change(subject[0], since)
        self._reviews.after_improvement()
