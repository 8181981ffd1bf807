"""Knows the TOML files of the other commands, so that no one is told to mend a sound one."""

import shlex

from arqond.files.config import Config
from arqond.files.network import NetworkFile
from arqond.reading.toml import Document

# Their models lie in higher layers, so each is known by top-level keys that only it has.
_KINDS = {
    "an agent's configuration; check it with `arqon-agent check {}`": "driver options",
    "the stubs' configuration; use it with `ARQON_STUBS={} arqon-stub run NAME`": (
        "plane external arm_ahead_s traffic"
    ),
    "a scenario; check and run it with `arqond simulate {}`": (
        "random_network warm_up_s duration_s true_rate_factor load application platform failure "
        "random_failures sweep"
    ),
}
_SHARED_KEYS = {"network", "scheduling"}


def refuse_foreign(document: Document) -> None:
    """A configuration or a network with a stray key is left to its own reader."""
    keys = document.data.keys() - _SHARED_KEYS
    if keys & {*Config.model_fields, *NetworkFile.model_fields}:
        return
    for advice, telltales in _KINDS.items():
        if keys.intersection(telltales.split()):
            raise document.error((), f"is {advice.format(shlex.quote(str(document.path)))}")
