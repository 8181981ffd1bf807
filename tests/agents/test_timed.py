"""`begin` and `end`, on a virtual clock."""


from agents import Driver
from tests.agents.test_executor import offering, play
from tests.support.scripted_daemon import schedule, task

PACKED = [(0, start, start + 100_000) for start in (0, 100_000, 200_000)]
SETUP = task(setup_us=20_000)


class Switch(Driver):
    """Notes (method, milliseconds), then does what `also` holds for the method."""

    def __init__(self, **also):
        self.calls, self.also = [], also

    def open(self, host):
        self.host = host

    def begin(self, attempt):
        self.note("begin", attempt)

    def end(self, attempt):
        self.note("end", attempt)

    def note(self, method, attempt):
        self.calls.append((method, round(self.host.now_us() / 1000)))
        self.also.get(method, lambda attempt: None)(attempt)

    def times(self, method):
        return [time_ms for name, time_ms in self.calls if name == method]

    def lost(self):
        rows, _ = self.host.skips.report(self.host.components, 10**9)
        return [(row.attempts, row.generation_us) for row in rows]


def test_attempts_back_to_back_begin_and_end_on_time_and_in_turn(clock):
    driver = Switch(begin=lambda _: clock.block(0.02))
    play(clock, driver, offering(schedule(1, PACKED, [SETUP])))
    assert driver.calls == [
        call for ms in (1000, 1100, 1200) for call in (("begin", ms), ("end", ms + 100))
    ]
    assert driver.lost() == []
