"""Heartbeats and acknowledgements of schedules, which are nearly all that a large network sends.

Those in their usual form are recognised by one call into pydantic's core, at a third of the cost
of a request's model. Any other takes the general way, which also finds the words for its fault.
"""

from typing import Any

from pydantic import TypeAdapter
from pydantic_core import SchemaValidator, core_schema

from arqond.protocol.codec import MAX_REQUEST_ID, VERSION, Message
from arqond.protocol.requests import AckSchedule, Count, Heartbeat, Integer, Name


def _form(required: dict[str, Any], optional: dict[str, Any]) -> SchemaValidator:
    header = {
        "v": core_schema.int_schema(ge=VERSION, le=VERSION),
        "type": core_schema.str_schema(),
        "id": core_schema.int_schema(ge=0, le=MAX_REQUEST_ID),
    }
    fields = {
        name: core_schema.typed_dict_field(schema, required=name not in optional)
        for name, schema in (header | required | optional).items()
    }
    config = core_schema.CoreConfig(strict=True)
    return SchemaValidator(
        core_schema.typed_dict_schema(fields, extra_behavior="forbid", config=config)
    )


_COUNT, _INTEGER, _NAME = (TypeAdapter[Any](each).core_schema for each in (Count, Integer, Name))
_FORMS = {
    Heartbeat.type: _form(
        {},
        {
            **dict.fromkeys(("clock_us", "echo_us", "echo_clock_us"), _INTEGER),
            "through_us": _COUNT,
            "not_ready": core_schema.dict_schema(max_length=0),
            "skipped": core_schema.list_schema(max_length=0),
        },
    ),
    AckSchedule.type: _form({"component": _NAME, "interval": _COUNT}, {}),
}


def is_usual_chore(kind: str, message: Message) -> bool:
    """If so it is a valid request, and a heartbeat has no fault and no skip to tell of."""
    return kind in _FORMS and _FORMS[kind].isinstance_python(message)
