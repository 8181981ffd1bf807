"""The daemon's wiring: each start beside its clean-up."""

import gc
import signal
import sqlite3
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from pathlib import Path

import anyio
import structlog
import zmq
from anyio.from_thread import BlockingPortal

from arqond.controller import Controller, why_not_change
from arqond.controller.saved import Saved
from arqond.controller.view import Overview
from arqond.daemon import clock
from arqond.daemon.http.endpoints import routes
from arqond.daemon.http.server import WebServer
from arqond.daemon.metrics.counters import Metrics
from arqond.daemon.metrics.workers import WorkerMetrics
from arqond.daemon.peers.keyring import Keyring
from arqond.daemon.peers.router import Router
from arqond.daemon.reloading import Reloader, peer_rules
from arqond.daemon.service import Service
from arqond.daemon.store import StateError, Store
from arqond.daemon.systemd import Notifier
from arqond.daemon.wakeup import Wakeup
from arqond.daemon.workers.pool import WorkerPool
from arqond.daemon.workers.process import WorkerLost
from arqond.demands.archive import Unreadable
from arqond.files.config import Config
from arqond.files.keys import KeysDirectory
from arqond.gateway.views import status_view
from arqond.model.network import Network
from arqond.model.settings import Settings
from arqond.model.time import to_seconds, to_us
from arqond.protocol.binding import LASTING_ERRNOS
from arqond.reading.errors import FileError

PREPARING = "loading the scheduler, or compiling it, which can take a minute"
_PASSING_SQLITE_CODES = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)

log = structlog.get_logger()


class StartError(Exception):
    pass


def may_pass(error: Exception) -> bool:
    """Whether a later start could succeed unaided. The error that led to this one tells."""
    match error.__context__:
        case OSError(errno=number) | zmq.ZMQError(errno=number):
            return number not in LASTING_ERRNOS
        case sqlite3.Error(sqlite_errorcode=extended_code):
            return extended_code & 0xFF in _PASSING_SQLITE_CODES
        case cause:
            return isinstance(cause, WorkerLost)


class Daemon:
    def __init__(self, path: Path, config: Config, network: Network) -> None:
        self._path = path
        self._config = config
        self._network = network
        self._notifier = Notifier()

    async def run(self) -> None:
        """Until SIGTERM or SIGINT. A fault in any loop ends them all; the state is on disk."""
        self._reload_wakeup = Wakeup()
        failure = None
        with anyio.open_signal_receiver(signal.SIGTERM, signal.SIGINT, signal.SIGHUP) as signals:
            # The entry point has held back any that came during the imports.
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(self._obey, signals, tasks.cancel_scope)
                try:
                    await self._serve()
                except (StartError, StateError, FileError) as error:
                    failure = error
                tasks.cancel_scope.cancel()
        if failure:
            raise failure
        log.info("stopped")

    async def _serve(self) -> None:
        config, listen, metrics = self._config, self._config.listen, Metrics()
        async with AsyncExitStack() as stack:
            workers = stack.enter_context(closing(WorkerPool()))
            store = stack.enter_context(closing(Store(config.state_dir)))
            saved = _load(store, config.settings())
            keyring = Keyring(KeysDirectory(listen.keys_dir)) if listen.keys_dir else None
            metrics.registry.register(WorkerMetrics(workers))
            log.info(PREPARING)
            self._notifier.notify(f"STATUS={PREPARING}")
            try:
                await workers.start()
                schedules = [
                    await workers.split(each.packed) for each in (saved.schedules if saved else ())
                ]
            except WorkerLost:
                raise StartError("a worker failed or was killed as it started") from None

            router = stack.enter_context(closing(Router(keyring, metrics)))
            try:
                endpoint = router.bind(listen.endpoint)
            except (zmq.ZMQError, OSError) as error:
                raise StartError(f"cannot listen on {listen.endpoint}: {error.strerror}") from None
            try:
                web = stack.enter_context(WebServer(*listen.http_address, listen.allowed_hosts))
            except OSError as error:
                raise StartError(f"cannot serve HTTP on {listen.http}: {error.strerror}") from None

            try:
                controller = Controller(
                    config.settings(),
                    self._network,
                    clock.now().wall_us,
                    saved and replace(saved, schedules=schedules),
                    to_us(config.health.restart_grace_s),
                    store.archive,
                )
            except Unreadable as error:
                raise StartError(error.message) from None
            del saved, schedules
            service = Service(controller, peer_rules(config), router, store, workers, metrics)
            await service.flush()
            stack.push_async_callback(service.flush)
            portal = await stack.enter_async_context(BlockingPortal())
            web.start(routes(service, portal, store.search))
            stack.callback(web.shutdown)

            reloader = Reloader(self._path, config, service, keyring)
            async with anyio.create_task_group() as tasks:
                tasks.start_soon(service.keep_time)
                tasks.start_soon(service.schedule, config.scheduling.bonus_cutoff)
                tasks.start_soon(service.admit)
                tasks.start_soon(workers.watch)
                tasks.start_soon(service.serve_peers)
                tasks.start_soon(service.persist)
                tasks.start_soon(router.authenticate)
                tasks.start_soon(reloader.watch_keys)
                tasks.start_soon(self._reload_on_request, reloader)
                # What was imported need never be searched for cycles again.
                gc.freeze()
                live = len(controller.view.live)
                log.info("ready", endpoint=endpoint, page=web.url, live_demands=live)
                _warn_if_ahead(service.overview())
                self._notifier.notify("READY=1")
                await self._keep_systemd_posted(service)

    async def _obey(self, signals: AsyncIterator[signal.Signals], scope: anyio.CancelScope) -> None:
        async for number in signals:
            if number == signal.SIGHUP:
                self._reload_wakeup.set()
            else:
                self._notifier.notify("STOPPING=1")
                scope.cancel()

    async def _reload_on_request(self, reloader: Reloader) -> None:
        while True:
            await self._reload_wakeup.wait()
            self._notifier.notify("RELOADING=1", f"MONOTONIC_USEC={clock.now().steady_us}")
            await reloader.reload()
            self._notifier.notify("READY=1")

    async def _keep_systemd_posted(self, service: Service) -> None:
        while True:
            status = status_view(overview := service.overview(), service.gateway.load)
            line = service.why_unready(overview) or (
                f"interval {status.current_interval}: {status.demands['accepted']} demands "
                "accepted, "
                f"{status.components_up} of {status.components} components up, "
                f"safe to be down for {to_seconds(status.safe_downtime_us):.0f} s"
            )
            watchdog = () if overview.why_unhealthy else ("WATCHDOG=1",)
            self._notifier.notify(f"STATUS={line}", *watchdog)
            await anyio.sleep(self._notifier.period_s)


def _load(store: Store, settings: Settings) -> Saved | None:
    if saved := store.load():
        was, now_us = saved.progress, clock.now().wall_us
        if cause := why_not_change(was.interval_us, was.policy, settings, saved.records, now_us):
            raise StartError(cause)
    return saved


def _warn_if_ahead(overview: Overview) -> None:
    """As after a change of the interval or the offset, or a step back of the clock."""
    settings, first = overview.settings, overview.open_interval
    if first > overview.current_interval + settings.offset + 1:
        wait_s = round(to_seconds(first * settings.interval_us - overview.now_us))
        log.warning("earlier schedules must run out before new demands are served", wait_s=wait_s)
