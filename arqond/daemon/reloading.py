"""Takes up a changed configuration, network or key while the daemon runs."""

from pathlib import Path

import anyio
import structlog

from arqond.controller import why_not_change
from arqond.daemon.logs import log_warnings
from arqond.daemon.peers.keyring import Keyring
from arqond.daemon.service import Service
from arqond.files.config import Config, read_config
from arqond.files.network import read_with_warnings
from arqond.gateway.sessions import PeerRules
from arqond.model.time import to_us
from arqond.reading.errors import FileError

FIXED = ("state_dir", "listen", "scheduling", "log")
KEYS_POLL_S = 0.5

log = structlog.get_logger()


def peer_rules(config: Config) -> PeerRules:
    health, limits = config.health, config.limits
    return PeerRules(
        heartbeat_us=to_us(health.heartbeat_s),
        dead_after_us=to_us(health.dead_after_s),
        restart_grace_us=to_us(health.restart_grace_s),
        max_clock_offset_us=to_us(health.max_clock_offset_s),
        requests_per_s=limits.requests_per_s,
        request_burst=limits.request_burst,
    )


class Reloader:
    def __init__(
        self, path: Path, config: Config, service: Service, keyring: Keyring | None
    ) -> None:
        self._path = path
        self._fixed = {name: getattr(config, name) for name in FIXED}
        self._service = service
        self._keyring = keyring
        # Of two loads at once, the older could finish last and bring a revoked key back.
        self._loading_keys = anyio.Lock()
        service.metrics.bad_key_files.set(keyring.bad_files if keyring else 0)

    async def reload(self) -> None:
        service = self._service
        await self._reload_keys()
        try:
            config = await anyio.to_thread.run_sync(read_config, self._path)
            network, warnings = await anyio.to_thread.run_sync(read_with_warnings, config.network)
        except FileError as error:
            self._refuse(str(error))
            return
        now, view = service.now(), service.controller.view
        was, live = view.settings, view.live.values()
        if cause := why_not_change(
            was.interval_us, was.policy, config.settings(), live, now.wall_us
        ):
            self._refuse(f"a restart would fail too: {cause}")
            return
        log_warnings(warnings)
        fixed = self._fixed_with(config.scheduling.yield_test)
        if changed := [name for name in FIXED if getattr(config, name) != fixed[name]]:
            log.warning("these changes wait for a restart", settings=changed)
        config = config.model_copy(update=fixed)
        service.controller.reconfigure(config.settings(), network)
        service.gateway.presence.reconfigure(peer_rules(config), now)
        service.settle(now)
        service.metrics.reload_ok.set(1)
        service.metrics.restart_needed.set(bool(changed))
        yield_test = service.controller.view.settings.yield_test
        log.info("reloaded", components=len(network.components()), yield_test=yield_test)

    async def watch_keys(self) -> None:
        while self._keyring:
            await anyio.sleep(KEYS_POLL_S)
            if self._keyring.is_stale():
                await self._reload_keys()

    def _fixed_with(self, yield_test: bool) -> dict[str, object]:
        """Of [scheduling], only this key can change while the daemon runs."""
        scheduling = self._fixed["scheduling"].model_copy(update={"yield_test": yield_test})
        return self._fixed | {"scheduling": scheduling}

    def _refuse(self, cause: str) -> None:
        log.error("reload refused; running on as before", cause=cause)
        self._service.metrics.reload_ok.set(0)

    async def _reload_keys(self) -> None:
        if not self._keyring:
            return
        async with self._loading_keys:
            before = self._keyring.identities
            await anyio.to_thread.run_sync(self._keyring.load)
            after = self._keyring.identities
            revoked = {identity for key, identity in before.items() if after.get(key) != identity}
            now = self._service.now()
            self._service.gateway.presence.revoke(revoked, now)
            self._service.settle(now)
            self._service.metrics.bad_key_files.set(self._keyring.bad_files)
            log.info("keys loaded", enrolled=len(after), revoked=sorted(i.name for i in revoked))
