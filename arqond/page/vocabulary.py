"""What the words in the filter mean. A whole name means only itself: node-1 is not node-14."""

import re
from collections import defaultdict
from collections.abc import Iterator

from arqond.controller.view import Overview
from arqond.demands.archive import Term
from arqond.model.demand import Status
from arqond.network.health import NOT_REGISTERED
from arqond.page.standing import ENDED, MARKS, STAGES
from arqond.page.views import faults_of

_STATUSES: dict[str, set[str]] = {word: {word} for word in (*Status, *STAGES, *MARKS)} | {
    "missed": {Status.EXPIRED},
    ENDED: {status for status in Status if status.ended},
}
_ARROWS = "→", ">", "->"
"""As in a pasted path."""


class Vocabulary:
    def __init__(self, overview: Overview) -> None:
        network, faults = overview.network, faults_of(overview)
        self._names: defaultdict[str, set[str]] = defaultdict(set)
        for name in network.components():
            self._add(name, name)
            self._add(network.peer_of(name), name)
        for name, group in network.groups.items():
            self._add(name, *group.members)
        self._by_health = {
            "up": set(network.components()).difference(faults, overview.in_maintenance),
            "down": {name for name, fault in faults.items() if fault != NOT_REGISTERED},
            NOT_REGISTERED: {name for name, fault in faults.items() if fault == NOT_REGISTERED},
            "drained": set(network.components() if overview.all_drained else overview.drained),
            "maintenance": set(overview.in_maintenance),
        }

    def terms(self, text: str) -> Iterator[Term]:
        """Some names have spaces, so the longest run of words that is known counts as one."""
        words = [word for word in text.split() if word not in _ARROWS]
        while words:
            runs = (" ".join(words[:length]) for length in range(len(words), 0, -1))
            phrase = next(filter(self._is_known, runs), words[0])
            del words[: len(phrase.split())]
            yield self._term(phrase)

    def _term(self, phrase: str) -> Term:
        key, number = phrase.casefold(), re.fullmatch(r"#?([0-9]{1,18})", phrase)
        if number or self._is_known(phrase):
            names = self._names.get(key, set()) | self._by_health.get(key, set())
            return Term(int(number[1]) if number else None, _STATUSES.get(key, set()), names)
        statuses = (each for word, each in _STATUSES.items() if word.startswith(key))
        parts = (each for name, each in self._names.items() if key in name)
        # A demand can name an end node that the network lacks.
        return Term(None, set[str]().union(*statuses), {phrase}.union(*parts))

    def _is_known(self, phrase: str) -> bool:
        key = phrase.casefold()
        return key in self._names or key in self._by_health or key in _STATUSES

    def _add(self, name: str, *components: str) -> None:
        self._names[" ".join(name.casefold().split())].update(components)
