"""SIGHUP, on one daemon with a live agreement that no reload may disturb."""

import signal
from contextlib import ExitStack

import pytest

from arqond.files.keys import KeysDirectory
from tests.support.daemon import SMALL_NETWORK, Daemon, Refused, wait_for

WITH_ERIN = f'{SMALL_NETWORK}\n[end_node.erin]\negis = ["egi-a"]\n'
WITH_DELAY = SMALL_NETWORK.replace("setup_s", "delay_s = 0.001\nsetup_s")
TAKEN, REFUSED = "reloaded", "reload refused; running on as before"


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    directory = tmp_path_factory.mktemp("reload")
    # In intervals this long nothing but a reload would revise the agreement.
    tables = {"scheduling": {"interval_s": 3600}, "health": {"dead_after_s": 900}}
    with Daemon(directory, WITH_DELAY, keys=True, **tables) as daemon, ExitStack() as stack:
        _, alice, _ = (
            stack.enter_context(daemon.peer(*peer))
            for peer in (("hub-a", "component"), ("alice",), ("bob",))
        )
        demand = alice.submit("bob", expiry_s=86_400)["id"]
        yield daemon, alice, alice.await_status(demand, "accepted")


@pytest.fixture
def daemon(running):
    daemon, alice, before = running
    config = daemon.config.read_text()
    yield daemon
    after = alice.call("get_demand", demand=before["id"])
    assert (after["status"], after["agreement"]) == ("accepted", before["agreement"])
    daemon.config.write_text(config)
    daemon.network.write_text(SMALL_NETWORK)
    reload(daemon, TAKEN)
    assert daemon.metric("arqond_config_last_reload_successful") == 1
    assert daemon.metric("arqond_config_restart_needed") == 0
    assert daemon.metric("arqond_bad_key_files") == 0


def reload(daemon, outcome):
    seen = len(daemon.logged(outcome))
    daemon.process.send_signal(signal.SIGHUP)
    line = wait_for(lambda: daemon.logged(outcome)[seen:])[0]
    # This is answered on the loop, so the step that logged the line has then set its metrics too.
    daemon.get("/healthz")
    return line


def append(path, text):
    path.write_text(path.read_text() + text)


def knows_erin(daemon):
    return 'component="erin"' in daemon.get("/metrics")[1]


def test_a_new_end_node_and_its_key_are_taken(daemon):
    daemon.network.write_text(WITH_ERIN)
    KeysDirectory(daemon.directory / "keys").add("erin", "end_node", daemon.key_file("erin"))
    assert not knows_erin(daemon)
    assert reload(daemon, TAKEN)["components"] == 6
    assert knows_erin(daemon)
    with daemon.peer("erin") as erin:
        demand = erin.submit("bob", expiry_s=86_400)["id"]
        erin.await_status(demand, "accepted")
        erin.call("terminate", demand=demand)


def test_what_the_path_model_ignores_is_logged_at_a_start_and_at_a_reload(daemon):
    before = daemon.logged("check the network file")
    assert "ignored on: egi-a." in before[0]["cause"]
    assert daemon.logs.index(before[0]) < daemon.logs.index(daemon.logged("ready")[0])
    daemon.network.write_text(WITH_DELAY)
    reload(daemon, TAKEN)
    assert len(daemon.logged("check the network file")) == len(before) + 1


def test_new_limits_are_taken(daemon, running):
    append(daemon.config, "\n[limits]\nmax_live_per_node = 1\n")
    reload(daemon, TAKEN)
    with pytest.raises(Refused, match="at most 1 live demand;"):
        running[1].submit("bob", expiry_s=86_400)


def test_a_key_file_that_is_spoilt_locks_out_its_peer_alone(daemon):
    enrolment = daemon.directory / "keys/peers/carol.toml"
    good = enrolment.read_text()
    with daemon.peer("carol") as carol:
        enrolment.write_text(good[:-10])
        reload(daemon, TAKEN)
        with pytest.raises(Refused, match="forbidden"):
            carol.call("directory")
    assert "carol.toml" in daemon.logged("a key is ignored")[-1]["cause"]
    assert daemon.metric("arqond_bad_key_files") == 1
    enrolment.write_text(good)


@pytest.mark.parametrize(
    ("file", "addition", "cause"),
    [
        ("network.toml", "[end_node.frank", "network.toml, line"),
        ("network.toml", '[end_node.frank]\negis = ["egi-z"]', "egi-z"),
        ("network.toml", None, "No such file"),
        ("arqond.toml", "max_shar = 0.5", "max_share"),
        ("arqond.toml", "max_share = 2", "max_share"),
        ("arqond.toml", None, "No such file"),
    ],
)
def test_one_bad_file_keeps_both_from_being_taken(daemon, running, file, addition, cause):
    daemon.network.write_text(WITH_ERIN)
    append(daemon.config, "\n[limits]\nmax_live_per_node = 1\n")
    if addition:
        append(daemon.directory / file, addition)
    else:
        (daemon.directory / file).unlink()
    line = reload(daemon, REFUSED)
    assert line["level"] == "error"
    assert cause in line["cause"]
    assert daemon.metric("arqond_config_last_reload_successful") == 0
    assert not knows_erin(daemon)
    # Under the new limit this would be refused.
    assert running[1].submit("nobody")["status"] == "failed"


def test_what_cannot_change_while_running_waits_for_a_restart(daemon):
    daemon.config.write_text(daemon.config.read_text().replace("= 3600", "= 3600\nbonus = false"))
    reload(daemon, TAKEN)
    assert daemon.logged("these changes wait for a restart")[-1]["settings"] == ["scheduling"]
    assert daemon.metric("arqond_config_restart_needed") == 1


def test_the_yield_test_is_switched_without_a_restart(daemon):
    text = daemon.config.read_text().replace("= 3600", "= 3600\nyield_test = false")
    daemon.config.write_text(text)
    assert reload(daemon, TAKEN)["yield_test"] is False
    assert daemon.metric("arqond_config_restart_needed") == 0


@pytest.mark.parametrize("change", ["= 1800", '= 3600\npolicy = "direct"'])
def test_a_change_that_a_restart_would_refuse_is_refused_now(daemon, change):
    daemon.config.write_text(daemon.config.read_text().replace("= 3600", change))
    assert "a restart would fail too" in reload(daemon, REFUSED)["cause"]
    assert daemon.metric("arqond_config_last_reload_successful") == 0
    assert daemon.metric("arqond_interval_seconds") == 3600
