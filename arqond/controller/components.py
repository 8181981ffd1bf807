"""Changes to the network itself: a reload, a declared component, a drain."""

from arqond.controller.admission.queue import AdmissionQueue
from arqond.controller.measurements import Measurements
from arqond.controller.reviews import Reviews
from arqond.controller.state import State
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.network.routing import components_named


class Components:
    def __init__(
        self, state: State, queue: AdmissionQueue, reviews: Reviews, measurements: Measurements
    ) -> None:
        self._state = state
        self._manager = state.network_manager
        self._queue = queue
        self._reviews = reviews
        self._measurements = measurements

    def add(self, components: Network) -> None:
        self._manager.add(components)
        self._network_changed()

    def reconfigure(self, settings: Settings, network: Network) -> None:
        """The interval, the offset and the policy must be as they were."""
        self._state.settings = settings
        self._manager.reload(network)
        self._network_changed()
        self._reviews.after_loading()

    def drain(self, name: str | None) -> None:
        """A component, a hub's EGIs, or with None the whole network."""
        if name is None:
            self._manager.all_drained = True
            self._reviews.after_drain(None)
        else:
            for component in components_named(self._manager.network, name):
                self._manager.drained.add(component)
                self._reviews.after_drain(component)
        self._manager.reroute()
        self._state.registry_changed()

    def restore(self, name: str | None) -> None:
        """What is restored by name, and its paths, are believed to be as the file says again."""
        manager = self._manager
        if name is None:
            manager.drained.clear()
        else:
            components = components_named(manager.network, name)
            for component in components:
                self._measurements.forget_all(component)
            if manager.all_drained:
                manager.drained.update(manager.partition.kinds)
            manager.drained.difference_update(components)
        manager.all_drained = False
        manager.reroute()
        self._state.registry_changed()
        self._reviews.after_restoring()

    def _network_changed(self) -> None:
        self._state.renew_upkeep()
        self._queue.reset_worker()
