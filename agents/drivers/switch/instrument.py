"""The line to a switch. This is the only module that needs PyVISA."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress

from agents.drivers.switch.options import Options
from agents.drivers.switch.ports import Connection
from agents.errors import ArqonError, BadArgument
from arqond.wording import quoted

# Naming the extra would put the full install over a light one.
_INSTALL = "pip install pyvisa pyvisa-py pyserial"

try:
    import pyvisa
    from pyvisa.constants import StatusCode
    from pyvisa.resources import MessageBasedResource, SerialInstrument
except ImportError as error:
    raise ImportError(f"the switch driver needs PyVISA; run: {_INSTALL}") from error

QUIET_MS = 50
"""A line that has been silent for this long is taken to hold no more late replies."""
MAX_REPLY_BYTES = 65_536
SETTLED = ("1", "+1")
PADDING = " \t\r\n>"
"""Some devices put line ends and a prompt around a reply."""

log = logging.getLogger("arqon.switch")


class SwitchError(ArqonError):
    """The switch cannot be reached, or did not do as it was told."""


class Instrument:
    """For one thread at a time. It opens the line when needed, and drops it at any error."""

    def __init__(self, options: Options) -> None:
        try:
            pyvisa.rname.parse_resource_name(options.address)
        except ValueError:
            raise BadArgument(
                f"options.address should be a VISA address such as TCPIP::192.0.2.7::5025::SOCKET"
                f" or ASRL3::INSTR, not {quoted(options.address)}"
            ) from None
        try:
            # PyVISA shares it with the whole process, so it is not ours to close.
            self._manager = pyvisa.ResourceManager(options.visa_library)
        except (ValueError, OSError) as error:
            raise BadArgument(
                f"options.visa_library {quoted(options.visa_library)} cannot be loaded ({error});"
                f" for the default, run: {_INSTALL}"
            ) from None
        self._options = options
        self._timeout_ms = round(options.timeout_s * 1000)
        self._line: MessageBasedResource | None = None

    def read(self) -> frozenset[Connection]:
        """All of the switch's connections, whoever made them."""
        query = self._options.state
        with self._talking() as line:
            line.write(query)
            reply = self._reply(line)
            if (connections := self._options.connections_in(reply)) is None:
                raise SwitchError(f"it answered {query} with {quoted(reply)}, which is no state")
            return connections

    def change(self, stale: Collection[Connection], missing: Collection[Connection]) -> None:
        """Returns when the switch has settled."""
        options = self._options
        commands = [*options.commands(stale, missing), *filter(None, [options.settled])]
        with self._talking() as line:
            # One write: TCP would hold a second one back until the first is acknowledged, which
            # can take 40 ms, and pyvisa-py cannot turn that off.
            line.write(options.line_end.join(commands))
            if options.settled and (reply := self._reply(line)) not in SETTLED:
                raise SwitchError(f"it answered {options.settled} with {quoted(reply)}, and not 1")
        time.sleep(options.settle_s)

    def close(self) -> None:
        line, self._line = self._line, None
        if line is not None:
            with suppress(pyvisa.Error, OSError):
                line.close()

    @contextmanager
    def _talking(self) -> Iterator[MessageBasedResource]:
        try:
            yield self._line or self._open()
        # The back ends raise many kinds; pyvisa-py raises `Exception` itself if it cannot connect.
        except Exception as error:
            self.close()
            cause = str(error)
            # When connecting times out, pyvisa-py gives only the code's number.
            if _is_timeout(error) or cause.endswith(str(StatusCode.error_timeout)):
                cause = f"it did not answer within {self._options.timeout_s:g} s"
            raise SwitchError(f"the switch at {self._options.address} failed: {cause}") from error

    def _open(self) -> MessageBasedResource:
        options = self._options
        line = self._manager.open_resource(options.address, open_timeout=self._timeout_ms)
        if not isinstance(line, MessageBasedResource):
            line.close()
            raise SwitchError("that kind of address takes no text commands")
        self._line = line
        line.timeout = self._timeout_ms
        line.write_termination, line.read_termination = options.line_end, options.line_end[-1]
        if isinstance(line, SerialInstrument):
            line.baud_rate = options.baud_rate
        log.info("the switch at %s is %s", options.address, quoted(self._get_in_step(line)))
        return line

    def _get_in_step(self, line: MessageBasedResource) -> str:
        """Returns the switch's name, once all replies to earlier questions have been passed over.

        A serial line delivers those even after it was opened anew. Replies keep their order, and
        the name reads like no other, so the line is in step when the name is the last that came.
        """
        options, deadline_s = self._options, time.monotonic() + self._options.timeout_s
        line.write(options.identify)
        reply = self._reply(line)
        while True:
            is_name = reply not in SETTLED and options.connections_in(reply) is None
            line.timeout = QUIET_MS if is_name else self._timeout_ms
            try:
                reply = self._reply(line)
            except pyvisa.VisaIOError as error:
                if not (is_name and _is_timeout(error)):
                    raise
                line.timeout = self._timeout_ms
                return reply
            if time.monotonic() > deadline_s + options.timeout_s:
                raise SwitchError("it keeps talking without being asked")

    def _reply(self, line: MessageBasedResource) -> str:
        # A second line end, as in a reply that begins with one, makes an empty line.
        for _ in range(4):
            raw = line.read_bytes(MAX_REPLY_BYTES, break_on_termchar=True)
            if reply := raw.decode("ascii", "replace").strip(PADDING):
                return reply
        raise SwitchError("it answered with empty lines")


def _is_timeout(error: Exception) -> bool:
    return isinstance(error, pyvisa.VisaIOError) and error.error_code == StatusCode.error_timeout
