"""The one thread that talks to the switch, and keeps it as the attempts need it."""

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import closing

from agents.device.driver import Host
from agents.drivers.switch.claims import Claims, Target
from agents.drivers.switch.instrument import Instrument, SwitchError
from agents.drivers.switch.options import Options
from agents.drivers.switch.ports import Connection, NotWired, ports_of, spelt_out
from agents.timetable import Attempt

log = logging.getLogger("arqon.switch")


class Keeper:
    """Works in rounds: read the switch, change what differs from the claims, and read it back.

    A round serves all who are waiting, so attempts that start together share a switching time.
    While nobody waits, rounds go on every `poll_s`, which is also how a dead switch comes back.
    """

    def __init__(
        self,
        options: Options,
        instrument: Instrument,
        host: Host,
        on_faults: Callable[[Mapping[str, str]], object],
    ) -> None:
        """After each round, `on_faults` gets the cause for every component that cannot work."""
        self._options = options
        self._instrument = instrument
        self._on_faults = on_faults
        self._host = host
        self._thread = threading.Thread(target=self._serve, name="switch", daemon=True)
        self._unproven: dict[Connection, str] = {}
        """Ordered, but not seen made. A switch that refuses still answers questions, so it works
        again only when it has made these. They are tried in every round."""
        self._expected: frozenset[Connection] | None = None
        """What the switch has if nobody else touched it. Unknown once a change was cut short."""
        self._turn = threading.Condition()
        """It guards what follows."""
        self._claims = Claims(options.ports)
        self._joined: frozenset[Connection] = frozenset()
        self._down: str | None = None
        self._faults: dict[str, str] = {}
        self._asked = self._served = 0
        self._stopping = False

    def start(self) -> None:
        with self._turn:
            self._thread.start()
            self._wait_for_round()

    def begin(self, attempt: Attempt, connections: frozenset[Connection]) -> None:
        """Returns once the switch has been seen to have the connections."""
        with self._turn:
            if self._stopping:
                return
            if rival := self._claims.rival_of(attempt, connections):
                if rival.start_us >= attempt.end_us:
                    # This thread was held up until its attempt was over.
                    return
                shared = ports_of(connections) & ports_of(self._claims.running[rival])
                raise NotWired(
                    f"{min(shared)} is needed by two attempts at once, on channel {rival.channel}"
                    f" of {rival.component} and channel {attempt.channel} of {attempt.component}"
                )
            self._claims.begin(attempt, connections)
            self._wait_for_round()
            # Unless the attempt is over already, and its ports have gone to another.
            if attempt in self._claims.running:
                missing = connections - self._joined
                if self._down or missing:
                    self._claims.end(attempt)
                    raise SwitchError(self._down or _not_joined(missing))

    def end(self, attempt: Attempt) -> None:
        with self._turn:
            self._claims.end(attempt)

    def lend(self, component: str, until_us: int) -> None:
        """Disconnects a component's ports, and then lets others use them."""
        with self._turn:
            self._claims.drop(component)
            self._wait_for_round()
            self._claims.lent_until_us[component] = until_us

    def stop(self) -> None:
        """Disconnects every port of the map, and closes the line."""
        with self._turn:
            self._stopping = True
            for component in self._options.ports:
                self._claims.drop(component)
            self._turn.notify_all()
        self._thread.join()
        if fault := next(iter(self._faults.values()), None):
            raise SwitchError(f"the switch is not parked: {fault}")

    def _wait_for_round(self) -> None:
        """Nobody waits for a switch that is down: a timeout would outlast many attempts."""
        if not self._down:
            ticket = self._asked = self._asked + 1
            self._turn.notify_all()
            self._turn.wait_for(lambda: self._served >= ticket or self._down)

    def _serve(self) -> None:
        with closing(self._instrument):
            try:
                while not self._stopping:
                    self._round()
                    with self._turn:
                        self._turn.wait_for(self._has_work, self._options.poll_s)
                self._unproven.clear()
                self._round()
            except BaseException as error:
                # Or the components would stay ready, with nothing to serve them.
                self._fail(f"the switch's thread has ended: {error!r}")
                raise
        with self._turn:
            self._down = "the driver has stopped"
            self._turn.notify_all()

    def _has_work(self) -> bool:
        return self._stopping or (self._asked > self._served and not self._down)

    def _round(self) -> None:
        try:
            joined = self._instrument.read()
            with self._turn:
                ticket = self._asked
                target = self._claims.target(self._unproven, self._host.now_us())
                self._notice_changes(target, joined)
            stale, missing = target.stale(joined), target.missing(joined)
            if stale or missing:
                self._unproven |= missing
                self._expected = None
                self._instrument.change(stale, missing)
                joined = self._instrument.read()
        except SwitchError as error:
            self._fail(str(error))
            return
        self._expected = joined
        self._unproven = {each: who for each, who in self._unproven.items() if each not in joined}
        with self._turn:
            self._joined, self._served, self._down = joined, ticket, None
            self._finish(_faults_of(target.stale(joined), self._unproven))

    def _notice_changes(self, target: Target, joined: frozenset[Connection]) -> None:
        known = joined if self._expected is None else self._expected
        if changed := target.ours(known ^ joined):
            log.warning("the switch was reset, or changed by someone else: %s", spelt_out(changed))
            lost = known - joined
            self._host.skipped([a for a, held in self._claims.running.items() if held & lost])

    def _fail(self, why: str) -> None:
        with self._turn:
            self._down = why
            self._finish(dict.fromkeys(self._options.ports, why))

    def _finish(self, faults: dict[str, str]) -> None:
        self._faults = faults
        self._on_faults(faults)
        self._turn.notify_all()


def _not_joined(connections: frozenset[Connection]) -> str:
    return f"the switch did not join {spelt_out(connections)}"


def _faults_of(
    stale: Mapping[Connection, str], missing: Mapping[Connection, str]
) -> dict[str, str]:
    def those_of(component: str, among: Mapping[Connection, str]) -> frozenset[Connection]:
        return frozenset(each for each, who in among.items() if who == component)

    return {
        who: f"the switch did not disconnect {spelt_out(those_of(who, stale))}"
        for who in set(stale.values())
    } | {who: _not_joined(those_of(who, missing)) for who in set(missing.values())}
