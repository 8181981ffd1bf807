"""One msgpack map a message, with a version and a type."""

import threading
from collections.abc import Mapping
from typing import Any, NoReturn

import msgpack
from pydantic import BaseModel, ValidationError

from arqond.model.reason import Code, Refusal
from arqond.protocol.requests import REQUESTS, Request
from arqond.protocol.views import ReasonView

VERSION = 1
MAX_MESSAGE_BYTES = 65_536
MAX_DEPTH = 8
MAX_ITEMS = 1024
MAX_REQUEST_ID = 2**63 - 1

Message = dict[str, Any]
_CONTAINERS = frozenset((dict, list))


class _Local(threading.local):
    """To make a packer takes longer than to pack a small message."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer()


_local = _Local()


def pack(kind: str, fields: Mapping[str, object]) -> bytes:
    frame: bytes = _local.packer.pack({"v": VERSION, "type": kind, **fields})
    return frame


def encode_request(request_id: int, request: Request) -> bytes:
    frame = pack(request.type, {"id": request_id, **request.model_dump(exclude_none=True)})
    # The daemon's socket drops the sender of a far larger frame without a word.
    _check_size(frame)
    return frame


def encode_reply(request_id: int, result: BaseModel | Message) -> bytes:
    fields = result if isinstance(result, dict) else result.model_dump(mode="json")
    return pack("reply", {"id": request_id, "result": fields})


def encode_error(request_id: int | None, refusal: Refusal) -> bytes:
    return pack("error", {"id": request_id, "code": refusal.code.value, "message": refusal.message})


def encode_rejection(request_id: int, reason: ReasonView) -> bytes:
    """An error that also has all that a rejected demand would be told."""
    fields = reason.model_dump(mode="json")
    error = {"id": request_id, "code": fields["code"], "message": fields["message"]}
    return pack("error", error | {"reason": fields})


def unpack_from_daemon(frame: bytes) -> Message:
    """The daemon is trusted, and its schedules are large, so no limit applies."""
    message: Message = msgpack.unpackb(frame)
    return message


def unpack_from_peer(frame: bytes) -> Message:
    _check_size(frame)
    try:
        # Refusing extension types takes both the length and the hook.
        message = msgpack.unpackb(
            frame,
            max_array_len=MAX_ITEMS,
            max_map_len=MAX_ITEMS,
            max_ext_len=0,
            ext_hook=_refuse_extension,
        )
    except ValueError as error:
        detail = str(error)[:100] or type(error).__name__
        raise Refusal(Code.MALFORMED, f"not one msgpack map within limits: {detail}") from None
    if not isinstance(message, dict):
        raise Refusal(Code.MALFORMED, "a message is one msgpack map")
    return message


def request_id_of(message: Message) -> int | None:
    request_id = message.get("id")
    return request_id if type(request_id) is int and 0 <= request_id <= MAX_REQUEST_ID else None


def parse_request(message: Message) -> Request:
    if not _CONTAINERS.isdisjoint(map(type, message.values())):
        _check_depth(message)
    version, kind = message.get("v"), message.get("type")
    if type(version) is not int or version != VERSION:
        raise Refusal(Code.UNSUPPORTED_VERSION, f"the field v must be {VERSION}")
    if request_id_of(message) is None:
        raise Refusal(Code.MALFORMED, "id: must be an integer from 0 to 2^63-1")
    if not isinstance(kind, str) or kind not in REQUESTS:
        raise Refusal(Code.UNKNOWN_TYPE, f"type must be one of {', '.join(REQUESTS)}")
    try:
        return REQUESTS[kind].model_validate(message)
    except ValidationError as error:
        raise Refusal(Code.MALFORMED, describe(error)) from None


def describe(error: ValidationError) -> str:
    """The first few faults by field, without echoing the input."""
    faults = error.errors(include_url=False, include_input=False)[:3]
    places = (".".join(map(str, each["loc"]))[:100] or "request" for each in faults)
    return "; ".join(f"{at}: {each['msg']}" for at, each in zip(places, faults, strict=True))


def _check_size(frame: bytes) -> None:
    if len(frame) > MAX_MESSAGE_BYTES:
        raise Refusal(Code.TOO_LARGE, f"{len(frame)} bytes; the limit is {MAX_MESSAGE_BYTES}")


def _check_depth(message: Message) -> None:
    level: list[Any] = [message]
    for _ in range(MAX_DEPTH):
        level = [
            item
            for container in level
            for item in (container.values() if isinstance(container, dict) else container)
            if isinstance(item, dict | list)
        ]
        if not level:
            return
    raise Refusal(Code.TOO_LARGE, f"nested more than {MAX_DEPTH} deep")


def _refuse_extension(code: int, data: bytes) -> NoReturn:
    raise ValueError("extension types are not allowed")
