"""Which peers are there: registration, heartbeats, silence and clocks."""

from collections.abc import Container, Sequence

from arqond.controller import Controller
from arqond.gateway.clocks import PeerClock
from arqond.gateway.declarations import declared_network
from arqond.gateway.rights import require
from arqond.gateway.sessions import Identity, PeerRules, Session, Sessions
from arqond.model.features import BESIDE, CALENDAR, CHANNELS, STREAM, WAITING, YIELD
from arqond.model.network import Network
from arqond.model.reason import Code, Refusal
from arqond.model.runners import described, runner_key
from arqond.model.time import Instant
from arqond.network.registry import Registration
from arqond.protocol.codec import MAX_MESSAGE_BYTES, Message
from arqond.protocol.requests import Join, Register, Role, Skipped
from arqond.protocol.views import Welcome

MAX_DECLARED_EGIS = 256


class Presence:
    def __init__(
        self, controller: Controller, sessions: Sessions, rules: PeerRules, now: Instant
    ) -> None:
        self._controller = controller
        self._view = view = controller.view
        self._sessions = sessions
        self.rules = rules
        self._checked_us = now.steady_us
        self.doubts_until_us = 0
        """Until then, heartbeats should be read promptly: some peer's clock may be behind."""
        self._first_silent_us = now.steady_us
        """No peer can have been silent for too long before this."""
        self._awaited = {name for name in view.network.components() if not view.fault_of(name)}
        """Up when the last run ended, and given a grace period to return."""
        self._awaited_until_us = now.steady_us + rules.restart_grace_us
        # Until its next heartbeat, nothing is known of what a component skipped.
        for component in sorted(self._awaited):
            controller.heard(component, (), 0, now.wall_us)
        self._awaited.update(view.programs)

    def register(
        self, routing_id: bytes, request: Register, identity: Identity | None, now: Instant
    ) -> tuple[Session, Welcome]:
        name, role = request.name, request.role
        if identity and identity != (name, role):
            raise Refusal(Code.FORBIDDEN, f"this key is for the {identity.role} {identity.name}")
        program = request.program if isinstance(request, Join) else None
        key = runner_key(name, program)
        if (same := self._sessions.find(routing_id)) and (same.key, same.role) != (key, role):
            raise Refusal(Code.FORBIDDEN, f"this connection is registered as {described(same.key)}")
        known = self._view.peers.get(key) or self._view.programs.get(key)
        is_resuming = request.boot is not None and known is not None and known.boot == request.boot
        components = () if role == "operator" else self._enrol(key, request, now)
        clock = PeerClock(now.steady_us, self.rules.max_clock_offset_us)
        session = Session(routing_id, name, role, components, now.steady_us, clock, program)
        if old := same or (None if session.is_operator else self._sessions.devices.get(key)):
            session.requests, session.chores = old.requests, old.chores
        else:
            for runner in session.runners:
                self._returned(runner, now)
                # A peer that carries on may still be not ready; its next heartbeat will say.
                if not is_resuming:
                    self._controller.set_fault(runner, None, now.wall_us)
        for component in () if is_resuming or program else components:
            self._controller.heard(component, (), 0, now.wall_us)
        self._sessions.open(session)
        settings = self._view.settings
        node = None if session.is_operator else self._view.peers.get(name)
        return session, Welcome(
            node_id=node.node_id if node else 0,
            name=name,
            components=components,
            interval_us=settings.interval_us,
            offset=settings.offset,
            heartbeat_us=self.rules.heartbeat_us,
            dead_after_us=self.rules.dead_after_us,
            max_message_bytes=MAX_MESSAGE_BYTES,
            now_us=now.wall_us,
            features=(CALENDAR, STREAM, CHANNELS, WAITING, YIELD, BESIDE),
        )

    def heartbeat(
        self,
        session: Session,
        beat: Message,
        now: Instant,
        waited_us: int,
        skipped: Sequence[Skipped] = (),
    ) -> Message:
        """Takes the fields of a valid `Heartbeat`, and returns those of a `HeartbeatReply`."""
        not_ready = beat.get("not_ready") or {}
        if not_ready or skipped:
            named = not_ready.keys() | {each.component for each in skipped}
            if strangers := named - set(session.components):
                message = f"{min(strangers)!r} is not one of this peer's components"
                raise Refusal(Code.FORBIDDEN, message)
            require(
                not (skipped and session.program),
                "only a device reports skipped attempts; an end node reports those that it ran",
            )
        session.not_ready = not_ready
        if (through_us := beat.get("through_us")) is None:
            through_us = now.wall_us - waited_us
        clock_fault = session.clock.fault(beat, now, waited_us, self.rules.dead_after_us)
        if session.clock.may_be_behind:
            self.doubts_until_us = now.steady_us + self.rules.dead_after_us
        if session.program is not None:
            # The main program speaks for the hardware, which all of them use.
            main = self._sessions.devices.get(session.name)
            not_ready = not_ready or (main.not_ready if main else {})
        faults, runners = {}, session.runners
        # While its session lasts, only a heartbeat can take a component down.
        if clock_fault or not_ready or not session.is_all_up:
            for component, runner in zip(session.components, runners, strict=True):
                why = not_ready.get(component)
                fault = clock_fault if why is None else f"not ready ({why})"
                self._controller.set_fault(runner, fault, now.wall_us)
                if fault := self._view.fault_of(runner):
                    faults[component] = fault
            session.is_all_up = not (clock_fault or not_ready or faults)
        for component in session.components if session.program is None else ():
            skips = skipped and [each for each in skipped if each.component == component]
            self._controller.heard(component, skips, through_us, now.wall_us)
        ended = self._view.ended_but_scheduled(runners)
        return {"now_us": now.wall_us, "ended": ended, "faults": faults}

    def leave(self, session: Session, now: Instant) -> None:
        require(session.program is not None, "only a program that has joined can leave")
        self._drop(session, "it has closed its connection", now)

    def check(self, now: Instant, heard_all_us: int) -> None:
        """Silence is counted only as far as the daemon has listened."""
        devices, dead_after_us = self._sessions.devices.values(), self.rules.dead_after_us
        paused_us, self._checked_us = heard_all_us - self._checked_us, heard_all_us
        if paused_us > (dead_after_us - self.rules.heartbeat_us) // 2:
            # The peers may have stood still too, or have given the daemon up and be calling again.
            self._awaited_until_us += paused_us
            for session in devices:
                session.heard_us = min(session.heard_us + paused_us, now.steady_us)
        if heard_all_us > self._first_silent_us:
            for session in [s for s in devices if heard_all_us - s.heard_us > dead_after_us]:
                self._drop(session, "no heartbeat", now)
            oldest_us = min((each.heard_us for each in devices), default=now.steady_us)
            self._first_silent_us = oldest_us + dead_after_us
        if self._awaited and heard_all_us > self._awaited_until_us:
            for runner in sorted(self._awaited):
                self._controller.lose(runner, "did not register again", now.wall_us, 0)
            self._awaited.clear()

    def clock_offsets_us(self) -> dict[str, int]:
        """Programs beside a main one are left out, since their names are without number."""
        return {
            each.name: offset_us
            for each in self._sessions.devices.values()
            if each.program is None and (offset_us := each.clock.offset_us) is not None
        }

    def revoke(self, identities: Container[Identity], now: Instant) -> None:
        for session in self._sessions.all():
            if Identity(session.name, session.role) in identities:
                self._drop(session, "its key was revoked", now)

    def reconfigure(self, rules: PeerRules, now: Instant) -> None:
        """A peer whose welcome no longer holds is made to register again, and given time to."""
        old, self.rules = self.rules, rules
        retimed = (old.heartbeat_us, old.dead_after_us) != (rules.heartbeat_us, rules.dead_after_us)
        self._first_silent_us = 0
        for session in list(self._sessions.devices.values()):
            session.clock.limit_us = rules.max_clock_offset_us
            components = _components_of(self._view.network, session.name, session.role)
            if retimed or components != session.components:
                self._sessions.close(session)
                self._awaited.update(session.runners)
                self._awaited_until_us = now.steady_us + old.dead_after_us + rules.restart_grace_us

    def _returned(self, runner: str, now: Instant) -> None:
        """Thousands return only as fast as the daemon takes them, so the others get more time."""
        if runner in self._awaited:
            self._awaited.remove(runner)
            more_us = min(self.rules.dead_after_us, self.rules.restart_grace_us)
            self._awaited_until_us = max(self._awaited_until_us, now.steady_us + more_us)

    def _drop(self, session: Session, fault: str, now: Instant) -> None:
        self._sessions.close(session)
        since_us = self._ran_until_us(session, now)
        for runner in session.runners:
            self._controller.lose(runner, fault, now.wall_us, since_us)

    def _enrol(self, key: str, request: Register, now: Instant) -> tuple[str, ...]:
        """Returns the peer's components."""
        name = request.name
        if (new := declared_network(request, self._view.network)).components():
            if not self._view.settings.allow_new_components:
                message = (
                    f"{new.components()[0]} is not in the network file, and allow_new_components "
                    "is off"
                )
                raise Refusal(Code.FORBIDDEN, message)
            if len(self._view.network.components_of(name)) + len(new.egis) > MAX_DECLARED_EGIS:
                raise Refusal(
                    Code.BAD_DECLARATION, f"a hub may have at most {MAX_DECLARED_EGIS} EGIs"
                )
            self._controller.add_components(new)
        if not (components := _components_of(self._view.network, name, request.role)):
            kinds = "end node" if request.role == "end_node" else "hub, junction or backbone"
            raise Refusal(Code.UNKNOWN_COMPONENT, f"the network has no {kinds} {name!r}")
        features = tuple(each for each in (STREAM, CHANNELS) if each in request.features)
        registration = Registration(
            0, request.boot, request.discoverable, request.accept_from, features
        )
        old = self._sessions.devices.get(key)
        ran_until_us = self._ran_until_us(old, now) if old else 0
        self._controller.register(key, registration, now.wall_us, ran_until_us)
        return components

    def _ran_until_us(self, session: Session, now: Instant) -> int:
        """A peer counts as running until its next heartbeat was due."""
        return now.wall_us - max(now.steady_us - session.heard_us - self.rules.heartbeat_us, 0)


def _components_of(network: Network, peer: str, role: Role) -> tuple[str, ...]:
    return (
        network.components_of(peer) if (peer in network.end_nodes) == (role == "end_node") else ()
    )
