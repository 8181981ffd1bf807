"""Drives the core on a virtual clock, on which jobs and writes take no time."""

from arqond.controller import Controller
from arqond.controller.events import Event
from arqond.controller.ready import Ready
from arqond.jobs.admission import Admitter
from arqond.jobs.schedule import make_schedule
from arqond.model.jobs import AdmissionJob, ScheduleJob
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import Instant


def start_all_up(settings: Settings, network: Network, now_us: int = 0) -> Controller:
    controller = Controller(settings, network, now_us)
    for component in network.components():
        controller.set_fault(component, None, now_us)
    return controller


class Inline:
    """It stores nothing, and has no peers to send to. A subclass can do each part otherwise."""

    def __init__(self, controller: Controller) -> None:
        self.controller, self.admitter = controller, Admitter()

    def settle(self, now: Instant) -> list[Event]:
        """Sees to all that the core asks, until it asks no more."""
        events: list[Event] = []
        while any(ready := self.controller.ready(now)):
            events += ready.events
            self.store_and_send(ready, now.wall_us)
            for job in ready.jobs:
                if isinstance(job, AdmissionJob):
                    self.admit(job, now.wall_us)
                else:
                    self.schedule(job, now.wall_us)
        return events

    def store_and_send(self, ready: Ready, now_us: int) -> None:
        if ready.changes:
            self.controller.persisted(now_us)

    def admit(self, job: AdmissionJob, now_us: int) -> None:
        self.controller.admission_done(self.admitter.run(job), now_us)

    def schedule(self, job: ScheduleJob, now_us: int) -> None:
        self.controller.schedule_made(make_schedule(job), now_us)
