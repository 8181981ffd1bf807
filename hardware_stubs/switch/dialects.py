"""The commands of two makes of switch, as third-party drivers use them.

A command that is unknown, or names a port that the switch lacks, has no effect and no reply.
"""

import re
from enum import StrEnum
from typing import NamedTuple, Protocol

from hardware_stubs.switch.optics import Optics

_PORTS = r"\(@(\d{1,6}(?:,\d{1,6})*)\)"


class Make(StrEnum):
    POLATIS = "polatis"
    DICON = "dicon"


class Reply(NamedTuple):
    text: str
    not_before_us: int = 0


class Dialect(Protocol):
    line_end: bytes

    def answer(self, query: str, optics: Optics) -> Reply | None: ...
    def obey(self, command: str, optics: Optics, now_us: int) -> None: ...


class Polatis:
    """Ports 1 to `size` are inputs, and the next `size` are outputs."""

    line_end = b"\n"

    def __init__(self, size: int) -> None:
        self._size = size

    def answer(self, query: str, optics: Optics) -> Reply | None:
        match query.lower().removeprefix(":"):
            case "*idn?":
                return Reply(f"Mock,Polatis {self._size}x{self._size},0,0\r\n")
            case "*opc?":
                return Reply("1\r\n", optics.settled_us)
            case "oxc:swit:conn:stat?":
                sides = (",".join(str(pair[side]) for pair in optics.ordered) for side in (0, 1))
                return Reply("(@{}),(@{})\r\n".format(*sides))
        return None

    def obey(self, command: str, optics: Optics, now_us: int) -> None:
        command = command.lower().removeprefix(":").replace(" ", "")
        if command == "oxc:swit:disc:all":
            optics.part(optics.ordered, now_us)
        if not (found := re.fullmatch(rf"oxc:swit:conn:(add|sub|only){_PORTS},{_PORTS}", command)):
            return
        inputs, outputs = ([int(port) for port in found[n].split(",")] for n in (2, 3))
        pairs = list(zip(inputs, outputs, strict=False))
        exist = all(0 < a <= self._size < b <= 2 * self._size for a, b in pairs)
        if len(inputs) != len(outputs) or not exist:
            return
        if found[1] == "sub":
            optics.part(pairs, now_us)
            return
        if found[1] == "only":
            optics.part(optics.ordered, now_us)
        for pair in pairs:
            optics.join(pair, now_us)


class Dicon:
    """One common port, which the log calls 0, and `size` outputs. It never says that it settled."""

    line_end = b"\r"

    def __init__(self, size: int) -> None:
        self._size = size

    def answer(self, query: str, optics: Optics) -> Reply | None:
        output = optics.ordered[0][1] if optics.ordered else 0
        text = {"ID?": f"Mock,DiCon 1x{self._size},0,0", "I1?": str(output)}.get(query.upper())
        return None if text is None else Reply(f"\n{text}\r\n>")

    def obey(self, command: str, optics: Optics, now_us: int) -> None:
        if command.upper() in ("PK", "I1 0"):
            optics.part(optics.ordered, now_us)
        found = re.fullmatch(r"I1 (\d{1,6})", command.upper())
        if found and 0 < int(found[1]) <= self._size:
            optics.join((0, int(found[1])), now_us)


def dialect_of(make: Make, size: int) -> Dialect:
    return Polatis(size) if make is Make.POLATIS else Dicon(size)
