"""Demands as their end nodes see them, ready to pack. Every report is answered with one."""

from arqond.controller.view import View
from arqond.demands.record import Record
from arqond.gateway.views import demand_view
from arqond.protocol.codec import Message
from arqond.protocol.views import EffortView

_EFFORT = tuple(EffortView.model_fields)


class ShownDemands:
    """Between two changes of a demand only its counts and programs differ, so the rest is kept."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._kept: dict[int, tuple[object, Message]] = {}
        """With the history that each was made for."""

    def fields_of(self, record: Record) -> Message:
        history, fields = self._kept.get(record.id, (None, {}))
        if history is not record.history:
            fields = demand_view(record, self._view.settings.interval_us).model_dump(mode="json")
            if len(self._kept) > 2 * len(live := self._view.live):
                self._kept = {id: each for id, each in self._kept.items() if id in live}
            self._kept[record.id] = record.history, fields
        efforts = {
            end: {name: getattr(effort, name) for name in _EFFORT}
            for end, effort in record.efforts.items()
        }
        return fields | {
            "packets": record.packets,
            "reported": record.reported,
            "efforts": efforts,
            "beside": record.demand.beside,
        }
