"""A queue of cases that are not from end nodes. It holds each once, and every step is O(1)."""

from collections import OrderedDict

from arqond.controller.admission.cases import Case
from arqond.controller.admission.repair import Repair


class CaseQueue:
    def __init__(self) -> None:
        self._cases: OrderedDict[Case, None] = OrderedDict()
        self._skipped: OrderedDict[Case, None] = OrderedDict()
        """Repairs that were passed over. They keep their place at the front."""

    def __bool__(self) -> bool:
        return bool(self._cases or self._skipped)

    def push(self, case: Case) -> None:
        if case not in self._skipped:
            self._cases[case] = None

    def pop(self, skip_repairs: bool) -> Case | None:
        if self._skipped and not skip_repairs:
            return self._skipped.popitem(last=False)[0]
        while self._cases:
            case, _ = self._cases.popitem(last=False)
            if not (skip_repairs and isinstance(case, Repair)):
                return case
            self._skipped[case] = None
        return None
