"""JSON, taken apart with errors that name the key."""

import json
from typing import Any

from arqond.files.importing.topology import TopologyError
from arqond.files.importing.values import is_missing
from arqond.wording import quoted

Object = dict[str, Any]


def parse_json(text: str) -> Object:
    """Of a text that begins with a brace."""
    try:
        return dict(json.loads(text))
    except json.JSONDecodeError as error:
        raise TopologyError(f"not JSON: {error.msg}", error.lineno) from None
    except ValueError:
        raise TopologyError("has a number with too many digits") from None


def object_at(within: Object, key: str) -> Object:
    item = within.get(key) or {}
    if isinstance(item, dict):
        return item
    if is_missing(item):
        return {}
    raise TopologyError(f"{quoted(key)} should be an object, not {quoted(item)}")


def objects_at(within: Object, key: str) -> list[Object]:
    items = within.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise TopologyError(f"`{key}` should be a list of objects")
    return items
