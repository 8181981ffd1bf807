"""TOML into pydantic models, with errors that name the line and the key."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from arqond.reading.errors import FileError
from arqond.reading.text import MEBIBYTE, read_text
from arqond.wording import nearest, quoted

MAX_BYTES = 8 * MEBIBYTE

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_PART = r"""[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_KEY = rf"(?:{_PART})(?:[ \t]*\.[ \t]*(?:{_PART}))*"
_STATEMENT = re.compile(rf"\s*(?:(\[\[?)\s*({_KEY})\s*\]|({_KEY})\s*=)")
_MANY_DOTS = re.compile(rf"^[ \t\[]*+(?:(?:{_PART})[ \t]*\.[ \t]*){{32}}", re.MULTILINE)
_EXPECTED = {
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list in [brackets]",
    "tuple_type": "should be a list in [brackets]",
    "float_type": "should be a number",
    "int_type": "should be a whole number",
    "bool_type": "should be true or false",
    "string_type": "should be text in quotes",
}


class Table(BaseModel):
    """A base for the models of files: `true` is no number, and neither is "5" or `nan`."""

    model_config = ConfigDict(
        strict=True, allow_inf_nan=False, frozen=True, extra="forbid", defer_build=True
    )


AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
"""For a choice among words in lower case."""


def _beside_file(value: object, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or value == "":
        raise ValueError("should be a path in quotes")
    directory = Path(info.context["directory"] if info.context else "")
    try:
        return (directory / Path(value).expanduser()).resolve()
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot be resolved: {error}") from None


RelativePath = Annotated[Path, BeforeValidator(_beside_file)]
"""A path that counts from the file that names it; absolute once read."""


def read_toml(
    path: str | Path, model: type[Model], *, max_bytes: int = MAX_BYTES, secret: bool = False
) -> Model:
    """An unknown key is an error, whatever the model's own `extra` says."""
    return Document(path, max_bytes=max_bytes, secret=secret).as_model(model)


class Document:
    """A parsed file that can still tell on which line a value stood.

    Errors end up in logs, so those of a `secret` file quote none of its lines or values.
    """

    def __init__(
        self, path: str | Path, *, max_bytes: int = MAX_BYTES, secret: bool = False
    ) -> None:
        self.path = Path(path)
        self._secret = secret
        self._text = read_text(path, max_bytes)
        self.data = self._parse()

    def as_model(self, model: type[Model]) -> Model:
        try:
            context = {"directory": self.path.parent}
            return model.model_validate(self.data, extra="forbid", context=context)
        except ValidationError as error:
            faults = error.errors(include_url=False)
        # A misspelt key is also a missing one; the spelling is the cause.
        fault = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
        raise self.error(fault["loc"], _explain(model, fault, self._secret))

    def error(self, place: Place, cause: str) -> FileError:
        """An error at the line of `place`, or else of the nearest table around it."""
        line, depth = None, 0
        for number, keys in _statements(self._text):
            shared = min(len(keys), len(place))
            if shared > depth and keys[:shared] == place[:shared]:
                line, depth = number, shared
        return FileError(self.path, cause, line)

    def _parse(self) -> dict[str, Any]:
        # tomllib takes quadratic time over the parts of a key.
        if _MANY_DOTS.search(self._text):
            raise FileError(self.path, "nested too deeply")
        try:
            return tomllib.loads(self._text)
        except RecursionError:
            raise FileError(self.path, "nested too deeply") from None
        except ValueError as error:
            cause, _, where = str(error).partition(" (at ")
        lines = self._text.rstrip("\n").split("\n")
        if not (found := re.match(r"line (\d+)", where)):
            raise FileError(self.path, f"not TOML: {cause}", len(lines) if where else None)
        number = min(int(found[1]), len(lines))
        text = lines[number - 1].strip(" \t")
        shown = "" if self._secret else f" in {quoted(text)}"
        raise FileError(self.path, f"not TOML: {cause}{shown}{_syntax_hint(text)}", number)


def _syntax_hint(line: str) -> str:
    for pattern, hint in (
        (r"[\u2018\u2019\u201c\u201d]", "use straight quotes"),
        (r"[\u00a0\u202f\u200b]", "replace the no-break or zero-width space with a plain one"),
        (r"=\s*\d+,\d", "write numbers with a decimal point and no commas"),
        (r"=\s*(True|False|TRUE|FALSE|[Yy]es|[Nn]o|on|off)\b", "write true or false"),
        (r'=\s*"[^"]*\\', "put text with backslashes in single quotes"),
        (r"=\s*\d+([-/.])\d+\1\d", "write a date and time as 2027-01-05T08:00:00+01:00"),
        (r"=\s*[\d.]+\s*[a-df-zA-DF-Z%]", "write the number alone, in the key's unit"),
        (r"^(;|//)", "a comment begins with #"),
    ):
        if re.search(pattern, line[:1000]):
            return f"; {hint}"
    return ""


def _statements(text: str) -> Iterator[tuple[int, Place]]:
    """The line and full key of each header and assignment. tomllib keeps no positions."""
    table: Place = ()
    arrays: dict[Place, int] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if not (match := _STATEMENT.match(line)):
            continue
        brackets, header, key = match.groups()
        parts = [_unquoted(part) for part in re.findall(_PART, header or key)]
        if not brackets:
            yield number, (*table, *parts)
            continue
        table = ()
        for count, part in enumerate(parts, 1):
            table = (*table, part)
            if brackets == "[[" and count == len(parts):
                arrays[table] = arrays.get(table, -1) + 1
            if table in arrays:
                table = (*table, arrays[table])
        yield number, table


def _unquoted(part: str) -> str:
    if "\\" in part:
        # A line inside a multi-line string can look like a key without being one.
        with suppress(tomllib.TOMLDecodeError):
            return next(iter(tomllib.loads(f"{part} = 0")))
    return part[1:-1] if part[0] in "\"'" else part


def _explain(model: type[BaseModel], fault: ErrorDetails, secret: bool) -> str:
    place, kind = fault["loc"], fault["type"]
    if kind == "extra_forbidden":
        return f"unknown key {_dotted(place)}; {_suggest(model, place)}"
    if kind == "missing":
        return f"{_dotted(place)} is missing"
    if kind == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
        return f"{_dotted(place)}: {cause}" if place else cause
    cause = _EXPECTED.get(kind) or re.sub(r"^\w+ should", "should", fault["msg"])
    if kind in ("float_type", "int_type", "bool_type") and isinstance(fault["input"], str):
        cause += " without quotes"
    if not secret and kind not in ("too_long", "too_short"):
        cause += f", not {_as_written(fault['input'])}"
    return f"{_dotted(place)} {cause}"


def _as_written(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) and value.bit_length() > 64:
        return "a number this large"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    return quoted(value)


def _dotted(place: Place) -> str:
    """Items count from 1, as a reader counts them."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part[:128]}" for part in place)
    return "".join(parts).removeprefix(".")


def _suggest(root: type[BaseModel], place: Place) -> str:
    model, key = root, str(place[-1])
    for part in place[:-1]:
        # A part that is no field is a name in a table of tables, or a position in a list.
        model = _keys(model).get(str(part)) or model
    if key in _keys(root):
        return "it belongs at the top, before any [table]"
    for name, table in _keys(root).items():
        if table and key in _keys(table) and not nearest(key, _keys(model), cutoff=0.8):
            return f"it belongs under [{name}]"
    if near := nearest(key, _keys(model), cutoff=0.5):
        return f"did you mean {near}?"
    return f"the keys here are {', '.join(_keys(model))}"


def _keys(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    """Each key of a table, with the model of the tables under it."""
    return {
        field.alias or name: next(_models_in(field.annotation), None)
        for name, field in model.model_fields.items()
    }


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
