"""How an end node's connection begins and ends, with or without a block."""

import uuid
from collections.abc import Generator, Iterable, Sequence
from typing import Any, NoReturn

from agents.client.end_node import EndNode
from agents.errors import BadArgument, checking_arguments
from agents.transport.connection import DEFAULT_ENDPOINT, Connection
from agents.transport.features import feature_names
from agents.transport.identity import KeyFile, identify
from agents.units import Clock, wall_clock_us
from arqond.protocol import requests


def connect(
    endpoint: str = DEFAULT_ENDPOINT,
    name: str | None = None,
    *,
    key: KeyFile | None = None,
    beside: bool | str = False,
    discoverable: bool | None = None,
    accept_from: Sequence[str] | None = None,
    declare: Sequence[requests.Declaration] = (),
    features: Iterable[str] = (),
    connect_timeout_s: float | None = 10.0,
    request_timeout_s: float = 60.0,
    clock: Clock = wall_clock_us,
) -> "Opening":
    """Registers an end node, by its name or its key file, until its block ends or it is closed.

    With `beside`, the program joins the node's main program instead of replacing it, and has only
    the demands that it submits. If `beside` is a name, a later run finds them again under it.

    `features` names what the program can do: "stream" if it counts any number of packets in one
    attempt, and "channels" if it runs attempts side by side.
    """
    name, credentials = identify(name, key)
    if isinstance(accept_from, str):
        accept_from = [accept_from]
    fields: dict[str, Any] = {
        "name": name,
        "role": "end_node",
        "discoverable": discoverable,
        "accept_from": None if accept_from is None else tuple(accept_from),
        "declare": tuple(declare),
        "features": feature_names(features),
    }
    program = _program_name(beside)
    with checking_arguments():
        registration = (
            requests.Join(**fields, program=program) if program else requests.Register(**fields)
        )
    node = EndNode(name, clock, registration.features, program)
    node.connection = Connection(
        endpoint, registration, credentials, node, clock=clock, request_timeout_s=request_timeout_s
    )
    return Opening(node, connect_timeout_s)


class Opening:
    """To be awaited, or entered with `async with`. Either gives the node."""

    def __init__(self, node: EndNode, timeout_s: float | None) -> None:
        self._node = node
        self._timeout_s = timeout_s

    def __await__(self) -> Generator[Any, None, EndNode]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> EndNode:
        await self._node._open(self._timeout_s)
        return self._node

    async def __aexit__(self, *_: object) -> None:
        await self._node.close()

    def __getattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"{self!r} has no attribute {name!r}")

    def __repr__(self) -> str:
        return "<not connected: write `await connect(...)`, or use agents.blocking.connect>"


def _program_name(beside: bool | str) -> str | None:
    if isinstance(beside, str) and 0 < len(beside) <= requests.MAX_PROGRAM_NAME:
        return beside
    if beside not in (True, False, None):
        raise BadArgument(
            f"beside: give True, False or a name of 1 to {requests.MAX_PROGRAM_NAME} characters, "
            f"and not {beside!r:.80}"
        )
    return f"unnamed-{uuid.uuid4().hex[:12]}" if beside else None
