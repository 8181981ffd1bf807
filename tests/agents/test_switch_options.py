"""What a lab may write for the switch driver, and what it is told if that is wrong."""

import subprocess
import sys
import tomllib

import pytest

from agents import BadArgument
from tests.support.checkout import ETC, blocks, manual
from tests.support.switch import task_between

pytest.importorskip("pyvisa")

from agents.drivers.switch import OpticalSwitch
from agents.drivers.switch.options import Options, read_options

ADDRESS = "TCPIP::127.0.0.1::5025::SOCKET"
EGI = {"own": [17, 18], "inputs": {"a": 1, "b": 2}}
GOOD = {"preset": "Polatis", "address": ADDRESS, "ports": {"egi": EGI}}
PAGE = manual("switch.md")


def egi(**changes):
    return {"ports": {"egi": {k: v for k, v in (EGI | changes).items() if v is not None}}}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"address": None, "adress": ADDRESS}, "unknown key options.adress; did you mean address?"),
        ({"address": None}, "options.address is missing"),
        ({"address": "192.0.2.7:5025"}, "should be a VISA address such as"),
        ({"visa_library": "@none"}, "options.visa_library '@none' cannot be loaded"),
        ({"preset": "polaris"}, "did you mean polatis?"),
        ({"preset": None}, "give a preset (polatis or dicon), or the commands"),
        ({"preset": None, "prest": "dicon"}, "did you mean preset?"),
        ({"preset": "dicon"}, 'just one input, whose port is written "common"'),
        ({"timeout_s": "1"}, "options.timeout_s should be a number without quotes"),
        ({"connect": "add {name}"}, "only {input} and {output} can stand in braces"),
        ({"connect": "add {input} {output:02d}"}, "write {output:0>2}"),
        ({"connect": "add {output}"}, "connect must name both"),
        ({"connect": "add {input}\n{output}"}, "one line of plain ASCII"),
        ({"disconnect": ":oxc:swit:disc:all"}, "it would part all ports"),
        ({"settled": ""}, "give settled or settle_s"),
        ({"state_reply": "("}, "not a regular expression"),
        ({"state_reply": ".*"}, "needs a group"),
        ({"line_end": "CR"}, "in double quotes"),
        (egi(input={"c": 3}), "unknown key options.ports.egi.input; did you mean inputs?"),
        (egi(inputs={"a": 1, "b": "01"}), "input 1 is given twice: as 'a' and as 'b'"),
        (egi(own=[17, 17]), "output 17 is given twice"),
        ({"ports": {"x": EGI, "y": EGI}}, "as an own port of 'x' and as an own port of 'y'"),
        (egi(own=[2, 18]), "numbers its inputs before its outputs"),
        (egi(own=["A", "B"]), "this switch's ports are numbers"),
        (egi(own=[17]), "options.ports.egi.own: should be two ports"),
        (egi(own=None), "joins inputs only to outputs"),
        (egi(outputs={"c": 19}), "either all inputs or all outputs"),
        (egi(inputs={"a": 1}), "two neighbours or more"),
        (egi(channels=2), "own has 1 pair, but channels is 2"),
        (egi(inputs={"a": 1, "b": [2, 3]}), "'b' has 2 ports, but channels is 1"),
        *(
            (egi(inputs={"a": 1, "b": port}), "options.ports.egi.inputs.b: a port is a whole")
            for port in ("", "2);*rst", "2\n3", -2, 2.5, True, "٢", {})
        ),
    ],
)
def test_a_mistake_is_named(changes, cause):
    with pytest.raises(BadArgument) as error:
        OpticalSwitch(**{k: v for k, v in (GOOD | changes).items() if v is not None})
    assert cause in str(error.value)


def test_another_switch_may_have_labels_for_ports_and_commands_of_its_own():
    options = read_options(
        {
            "address": ADDRESS,
            "connect": "SET {input} {output:0>2}",
            "disconnect": "CLR {input}",
            "state": "GET",
            "state_reply": "IN=(?P<inputs>.*);OUT=(?P<outputs>.*)",
            "settle_s": 0,
            "ports": {"egi": {"own": [1, 2], "inputs": {"a": "A1", "b": 1}}},
        }
    )
    wanted = options.connections("egi", task_between("a", "b"))
    assert options.commands([], wanted) == ["SET 1 02", "SET A1 01"]
    assert options.connections_in("IN=A1, 1;OUT=01, 02") == wanted
    assert options.connections_in("IN=;OUT=") == set()
    assert options.connections_in("IN=A1;OUT=") is None


def test_without_pyvisa_the_error_says_what_to_install():
    script = (
        "import sys; sys.modules['pyvisa'] = None; import hardware_stubs.demo.main,"
        " hardware_stubs.main; from agents.run import app; app()"
    )
    command = [sys.executable, "-c", script, "check", ETC / "switch.toml"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2
    assert "pip install pyvisa pyvisa-py" in result.stderr


def test_the_page_has_every_option_and_its_examples_are_sound():
    assert all(f"`{name}`" in PAGE for name in Options.model_fields)
    for example in blocks(PAGE, "toml"):
        given = tomllib.loads(example)["options"]
        OpticalSwitch(**(given if "address" in given else GOOD | given))
