"""The demands that are refereed. Each has a line of links to itself."""

from dataclasses import dataclass, field, replace

from benchmarks.referee.attempts import Line, Packet


@dataclass(frozen=True)
class Case:
    line: Line
    packets: int = 200
    packet: Packet = field(default_factory=Packet)
    stream: bool = False
    setup_us: int = 10_000
    """What `arqond import` assumes. The links are idle meanwhile."""

    def __str__(self) -> str:
        words = [" + ".join(f"{km:g}" for km in self.line.links_km) + " km"]
        if self.line.swap_success < 1:
            words.append(f"swap success {self.line.swap_success:g}")
        if self.packet.pairs > 1:
            words.append(f"{self.packet.pairs} pairs in {self.packet.window_us / 1000:g} ms")
        if self.stream:
            words.append("stream")
        if not self.setup_us:
            words.append("no set-up")
        return ", ".join(words)


@dataclass(frozen=True)
class Suite:
    samples: int
    """How many pairs a link's rate is measured from."""
    cases: tuple[Case, ...]
    control: Case
    """One of them, in which the buffered model must fall short, or the referee can see nothing."""


_CONTROL = Case(Line((10, 10, 10)), setup_us=0)
FULL = Suite(
    2000,
    (
        Case(Line((10,))),
        Case(Line((10, 10))),
        Case(Line((10, 20))),
        Case(Line((10, 10, 10))),
        Case(Line((10, 20, 10))),
        Case(Line((10, 10, 10, 10))),
        Case(Line((20, 10, 10, 20))),
        Case(Line((10, 10), swap_success=0.5)),
        Case(Line((10, 10)), packet=Packet(2, 10_000)),
        Case(Line((10, 10, 10)), stream=True),
        Case(Line((10,)), setup_us=0),
        Case(Line((20,)), setup_us=0),
        _CONTROL,
    ),
    _CONTROL,
)

_FEW_PACKETS = replace(_CONTROL, packets=40)
SMALL = Suite(200, (_FEW_PACKETS,), _FEW_PACKETS)
