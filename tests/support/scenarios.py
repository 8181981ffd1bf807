"""Small scenarios that simulate in a moment."""

import tomli_w

from arqond.simulation.engine.simulation import simulate
from arqond.simulation.scenario.study import read_study

TWIN_BACKBONES = """
[egi]
egi-a = { hub = "hub-a", rate_hz = 20, fidelity = 0.98, setup_s = 0.01 }
egi-b = { hub = "hub-b", rate_hz = 20, fidelity = 0.98, setup_s = 0.01 }

[junction]
junction-a = { egis = ["egi-a"], swap_success = 0.8 }
junction-b = { egis = ["egi-b"], swap_success = 0.8 }

[backbone]
fast = { junctions = ["junction-a", "junction-b"], rate_hz = 10, fidelity = 0.97 }
slow = { junctions = ["junction-a", "junction-b"], rate_hz = 5, fidelity = 0.97 }

[end_node]
alice = { egis = ["egi-a"] }
bob = { egis = ["egi-b"] }
"""

QKD = {
    "pairs": 1,
    "window_s": 1,
    "min_fidelity": 0.8,
    "instances": 300,
    "expiry_s": 600,
    "resubmit_s": 30,
}

SMALL = {
    "warm_up_s": 0,
    "duration_s": 1200,
    "scheduling": {"interval_s": 60},
    "load": {"egi_pairs": 1, "junction_pairs": 1, "backbone_pairs": 1},
    "application": {"qkd": QKD},
}


def write_scenario(directory, network=TWIN_BACKBONES, **keys):
    (directory / "network.toml").write_text(network)
    path = directory / "scenario.toml"
    path.write_text(tomli_w.dumps({"network": "network.toml"} | SMALL | keys))
    return path


def small_study(directory, **keys):
    return read_study(write_scenario(directory, **keys))


def without_yield_test(study):
    return study.changed(
        scheduling=study.scenario.scheduling.model_copy(update={"yield_test": False})
    )


def totals_of(study):
    (run,) = study.runs()
    return simulate(study, run).totals
