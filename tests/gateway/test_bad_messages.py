import msgpack
import pytest

from tests.support.core import Wire
from tests.support.fuzz import fuzz


def test_generated_bad_messages_harm_nothing():
    codes = fuzz(seed=1, bad_messages=5000)
    assert {"malformed", "too_large", "unknown_type", "forbidden", "unknown_demand"} <= set(codes)


def status(**fields):
    return msgpack.packb({"v": 1, "id": 5, "type": "status"} | fields)


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (b"", "malformed"),
        (b'{"v": 1}', "malformed"),
        (status(v=True), "unsupported_version"),
        (status(v=2), "unsupported_version"),
        (status(id=2**63), "malformed"),
        (status(type="dance"), "unknown_type"),
        (status(x=msgpack.ExtType(1, b"")), "malformed"),
        (status(x=[[[[[[[[[]]]]]]]]]), "too_large"),
        (status(x="x" * 65_536), "too_large"),
        (status(type="measure", component="a1", fidelity=float("nan")), "malformed"),
        (status(type="get_demand", demand=2**64 - 1), "malformed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_names_the_fault(frame, code):
    wire = Wire()
    wire.send("a1", frame)
    assert wire.inbox["a1"][-1]["code"] == code


def test_unknown_fields_are_ignored_and_extra_frames_are_not():
    wire = Wire()
    assert wire.call("a1", "status", from_the_future=[1])["policy"] == "packed"
    assert wire.gateway.receive(b"a1", [status(), b""], None, wire.now).code == "malformed"
