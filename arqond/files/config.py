"""The controller's configuration file. etc/arqond.toml explains each key."""

import os
import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, Strict, field_validator, model_validator

from arqond.model.settings import PolicyName, Settings, Trigger
from arqond.model.time import to_us
from arqond.reading.toml import AnyCase, Document, RelativePath, Table
from arqond.wording import quoted

_DAY_S = 86_400
_YEAR_S = 366 * _DAY_S
_LOOPBACK_NAMES = ("localhost", "lo")

_ServiceError = Annotated[float, Field(ge=1e-15, lt=1)]
_Count = Annotated[int, Field(ge=1, le=10_000_000)]


class Listen(Table):
    endpoint: str = "tcp://127.0.0.1:5570"
    http: str = "127.0.0.1:9570"
    http_hosts: Annotated[tuple[str, ...], Strict(False)] = ()
    keys_dir: RelativePath | None = None
    allow_insecure: bool = False

    @property
    def http_address(self) -> tuple[str, int]:
        return _split_address(self.http)

    @property
    def endpoint_is_local(self) -> bool:
        scheme, _, address = self.endpoint.partition("://")
        return scheme == "ipc" or _is_loopback(_split_address(address)[0])

    @property
    def http_is_local(self) -> bool:
        return _is_loopback(self.http_address[0])

    @property
    def allowed_hosts(self) -> tuple[str, ...] | None:
        """The names that HTTP answers to, beside localhost and IP addresses. None for any."""
        return self.http_hosts if self.http_hosts or self.http_is_local else None

    @property
    def ports_clash(self) -> bool:
        scheme, _, address = self.endpoint.partition("://")
        if scheme == "ipc":
            return False
        (host, port), (http_host, http_port) = _split_address(address), self.http_address
        hosts = {"127.0.0.1" if each in _LOOPBACK_NAMES else each for each in (host, http_host)}
        return port == http_port != 0 and (len(hosts) == 1 or bool(hosts & {"0.0.0.0", "::"}))

    @field_validator("endpoint")
    @classmethod
    def _check_endpoint(cls, endpoint: str) -> str:
        scheme, _, address = endpoint.partition("://")
        if scheme not in ("tcp", "ipc") or not address:
            raise ValueError(f"should be tcp://HOST:PORT or ipc://PATH, not {quoted(endpoint)}")
        if scheme == "tcp":
            _split_address(address)
        # ZeroMQ binds to addresses and interfaces; it looks up no host name.
        return endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:")

    @field_validator("http")
    @classmethod
    def _check_http(cls, http: str) -> str:
        _split_address(http)
        return http

    @field_validator("http_hosts")
    @classmethod
    def _check_http_hosts(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for host in hosts:
            if not re.fullmatch(r"[\w-]+(\.[\w-]+)*\.?", host, re.ASCII):
                raise ValueError(
                    "should list host names such as lab.example.org, with no scheme, port or "
                    f"wildcard, not {quoted(host)}"
                )
        return tuple(host.lower().removesuffix(".") for host in hosts)


class Scheduling(Table):
    interval_s: Annotated[float, Field(ge=0.2, le=_DAY_S)] = 30
    offset: Annotated[int, Field(ge=1, le=100)] = 2
    policy: Annotated[PolicyName, Strict(False), AnyCase] = PolicyName.PACKED
    admission: Annotated[Trigger, Strict(False), AnyCase] = Trigger.IMMEDIATE
    bonus: bool = True
    bonus_cutoff: Annotated[float, Field(ge=0, le=0.9)] = 0.5
    max_attempts: _Count = 500_000
    rate_margin: Annotated[float, Field(ge=0, le=0.9)] = 0.05
    yield_test: bool = True
    service_error: _ServiceError = 1e-5
    min_service_error: _ServiceError = 1e-12
    max_service_error: _ServiceError = 0.5

    @model_validator(mode="after")
    def _check_service_error(self) -> Self:
        if not self.min_service_error <= self.service_error <= self.max_service_error:
            raise ValueError(
                f"service_error ({self.service_error:g}) should lie between min_service_error "
                f"({self.min_service_error:g}) and max_service_error ({self.max_service_error:g})"
            )
        return self


class Health(Table):
    heartbeat_s: Annotated[float, Field(ge=0.01, le=3600)] = 1
    dead_after_s: Annotated[float, Field(gt=0, le=_DAY_S)] = 5
    restart_grace_s: Annotated[float, Field(ge=0, le=_DAY_S)] = 15
    suspension_grace_s: Annotated[float, Field(ge=0, le=_YEAR_S)] = 3600
    hold_down_s: Annotated[float, Field(ge=0, le=_DAY_S)] = 5
    max_clock_offset_s: Annotated[float, Field(gt=0, le=_DAY_S)] = 0.05

    @model_validator(mode="after")
    def _check_dead_after(self) -> Self:
        if self.dead_after_s < 2 * self.heartbeat_s:
            raise ValueError(
                f"dead_after_s ({self.dead_after_s:g}) should be at least twice heartbeat_s "
                f"({self.heartbeat_s:g}), to tell a dead peer from a late heartbeat"
            )
        return self


class Limits(Table):
    requests_per_s: Annotated[float, Field(gt=0, le=1e9)] = 500
    request_burst: Annotated[int, Field(ge=1, le=10**9)] = 2000
    max_live_per_node: _Count = 1000
    max_waiting_per_node: _Count = 64
    max_waiting: _Count = 10_000
    max_share: Annotated[float, Field(gt=0, le=1)] = 0.8
    reservation_horizon_s: Annotated[float, Field(ge=0, le=_YEAR_S)] = 90 * _DAY_S
    keep_ended_s: Annotated[float, Field(ge=0, le=10 * _YEAR_S)] = 86_400
    max_ended: _Count = 100_000
    keep_usage_days: Annotated[int, Field(ge=1, le=36_600)] = 1100
    allow_new_components: bool = False


class Log(Table):
    level: Annotated[Literal["debug", "info", "warning", "error"], AnyCase] = "info"
    format: Annotated[Literal["auto", "json", "console"], AnyCase] = "auto"


def _default_state_dir() -> str:
    # systemd joins a unit's state directories with colons.
    return os.environ.get("STATE_DIRECTORY", "").partition(":")[0] or "state"


class Config(Table):
    network: RelativePath
    state_dir: RelativePath = Field(
        default_factory=lambda: Path(_default_state_dir()), validate_default=True
    )
    listen: Listen = Field(default_factory=Listen)
    scheduling: Scheduling = Field(default_factory=Scheduling)
    health: Health = Field(default_factory=Health)
    limits: Limits = Field(default_factory=Limits)
    log: Log = Field(default_factory=Log)

    def settings(self) -> Settings:
        scheduling, health, limits = self.scheduling, self.health, self.limits
        return Settings(
            interval_us=to_us(scheduling.interval_s),
            offset=scheduling.offset,
            policy=scheduling.policy,
            admission=scheduling.admission,
            bonus=scheduling.bonus,
            max_attempts=scheduling.max_attempts,
            rate_margin=scheduling.rate_margin,
            yield_test=scheduling.yield_test,
            service_error=scheduling.service_error,
            min_service_error=scheduling.min_service_error,
            max_service_error=scheduling.max_service_error,
            reservation_horizon_us=to_us(limits.reservation_horizon_s),
            suspension_grace_us=to_us(health.suspension_grace_s),
            hold_down_us=to_us(health.hold_down_s),
            report_grace_us=to_us(2 * health.heartbeat_s),
            allow_new_components=limits.allow_new_components,
            keep_ended_us=to_us(limits.keep_ended_s),
            max_ended=limits.max_ended,
            max_live_per_node=limits.max_live_per_node,
            max_waiting_per_node=limits.max_waiting_per_node,
            max_waiting=limits.max_waiting,
            max_share=limits.max_share,
            keep_usage_days=limits.keep_usage_days,
        )


def read_config(path: str | Path) -> Config:
    """A valid configuration, or `FileError`. The files that it names are not opened."""
    return config_from(Document(path))


def config_from(document: Document) -> Config:
    for table, keys in ((), document.data), (("scheduling",), document.data.get("scheduling")):
        if isinstance(keys, dict) and "path_model" in keys:
            raise document.error(
                (*table, "path_model"), "path_model belongs at the top of the network file"
            )
    config = document.as_model(Config)
    listen = config.listen
    if not (listen.endpoint_is_local or listen.keys_dir or listen.allow_insecure):
        raise document.error(
            ("listen", "endpoint"),
            f"{listen.endpoint} can be reached from other computers, so anyone could act as any "
            "peer; "
            "set listen.keys_dir, or else listen.allow_insecure = true",
        )
    if not (listen.http_is_local or listen.allow_insecure):
        raise document.error(
            ("listen", "http"),
            f"{listen.http} can be reached from other computers, and the page and metrics ask for "
            "no key; "
            "set listen.allow_insecure = true to show them to anyone who can reach it",
        )
    if listen.ports_clash:
        raise document.error(
            ("listen", "http" if "http" in listen.model_fields_set else "endpoint"),
            f"listen.endpoint and listen.http both have port {listen.http_address[1]}; "
            "give each its own",
        )
    return config


def _split_address(address: str) -> tuple[str, int]:
    """A host of * is every interface; a port of * or 0 is any free one."""
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+|\*)):(\d{1,5}|\*)", address, re.ASCII)
    if not match or (port := int(match[3].replace("*", "0"))) > 65_535:
        raise ValueError(f"should be HOST:PORT with a port up to 65535, not {quoted(address)}")
    return (match[1] or match[2]).replace("*", "0.0.0.0"), port


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host in _LOOPBACK_NAMES
