"""Prints, as JSON, what a program or a script can rely on in the code that this process imports.

surface.py imports MODULE:NAME...
surface.py commands COMMAND=MODULE:NAME...
"""

import ast
import dataclasses
import enum
import inspect
import json
import pkgutil
import sys
import textwrap
import typing
from functools import cached_property
from unittest import mock

import typer.main
from pydantic import BaseModel

PACKAGES = ("arqond", "agents", "hardware_stubs")
SPECIAL_METHODS = ("__len__", "__iter__", "__getitem__", "__enter__", "__aenter__")

classes = {}
labels = {}


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.partition(".")[0] in PACKAGES


def describe(thing):
    return {"classes": [label(thing)]} if inspect.isclass(thing) else function(thing)


def label(kind):
    """A key into `classes`. It only joins the description up, and is never compared."""
    if kind not in labels:
        name = kind.__name__
        while name in classes:
            name += "'"
        labels[kind], classes[name] = name, {}
        classes[name] |= describe_class(kind)
    return labels[kind]


def classes_in(hint):
    if is_ours(hint) and hasattr(hint, "__await__"):
        # As for `Awaitable[X]`, the program deals with what comes of it.
        return classes_in(hints(hint.__await__)["return"])
    if is_ours(hint):
        return [label(hint)]
    return [name for argument in typing.get_args(hint) for name in classes_in(argument)]


def hints(thing):
    try:
        return typing.get_type_hints(thing)
    except NameError:  # a name that is imported only for the type checker
        modules = [vars(each) for name, each in sys.modules.items() if name.startswith(PACKAGES)]
        known = {name: kind for each in modules for name, kind in each.items() if is_ours(kind)}
        return typing.get_type_hints(thing, localns=known)


def shown(value):
    if isinstance(value, enum.Enum):
        return shown(value.value)
    if isinstance(value, float) and value.is_integer():
        return repr(int(value))
    if isinstance(value, str | int | float | tuple | list | dict | None):
        return repr(value)
    return "a function" if callable(value) else str(value)


def parameters(thing):
    described = []
    for each in inspect.signature(thing).parameters.values():
        if each.name == "self":
            continue
        if each.kind is each.VAR_KEYWORD and (keys := unpacked(thing, each.name)):
            described += [
                {"name": key, "kind": "keyword_only", "required": key in keys.__required_keys__}
                for key in keys.__annotations__
            ]
            continue
        variadic = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        has_default = each.default is not each.empty
        entry = {"name": each.name, "kind": each.kind.name.lower()}
        entry["required"] = not (variadic or has_default)
        if has_default:
            entry["default"] = shown(default_of(thing, each))
        described.append(entry)
    return described


def unpacked(thing, name):
    hint = None if inspect.isclass(thing) else hints(thing).get(name)
    return typing.get_args(hint)[0] if typing.get_origin(hint) is typing.Unpack else None


def default_of(thing, parameter):
    """A signature shows only a placeholder for a field's default factory."""
    fields = getattr(thing, "__dataclass_fields__", None) or getattr(thing, "model_fields", {})
    factory = getattr(fields.get(parameter.name), "default_factory", None)
    if callable(factory):
        return factory()
    return "an object" if is_opaque(parameter.default) else parameter.default


def is_opaque(value):
    return type(value).__repr__ is object.__repr__


def function(thing):
    described = {"awaited": inspect.iscoroutinefunction(thing), "parameters": parameters(thing)}
    home = getattr(thing, "__globals__", {})
    is_our_code = home.get("__name__", "").startswith(PACKAGES)
    if is_our_code and home is not inspect.unwrap(thing).__globals__:
        # A wrapper of ours around another module's function has that function's annotations, and
        # may return something else.
        return described | {"wraps": True}
    return described | {"classes": classes_in(hints(thing).get("return"))}


def describe_class(kind):
    foreign = [base.__name__ for base in kind.__mro__ if not is_ours(base)]
    if issubclass(kind, enum.Enum):
        members = {name: {"value": shown(each)} for name, each in kind.__members__.items()}
        return {"bases": [name for name in foreign if name in ("str", "int")], "members": members}
    described = {"bases": [], "members": members_of(kind)}
    if issubclass(kind, BaseException):
        described["bases"] = [base.__name__ for base in kind.__mro__[1:-1]]
    elif issubclass(kind, BaseModel):
        described["bases"] = ["BaseModel"]
    if inspect.isfunction(kind.__init__):
        described["parameters"] = parameters(kind)
    return described


def members_of(kind):
    own = [base for base in reversed(kind.__mro__) if is_ours(base)]
    members = {name: {} for base in own for name in assigned_to_self(base)}
    annotated = {name for base in own for name in inspect.get_annotations(base)}
    for name, hint in hints(kind).items():
        if name in annotated and not name.startswith("_"):
            members[name] = {"classes": classes_in(hint)}
    is_record = dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel)
    for name, member in {k: v for base in own for k, v in vars(base).items()}.items():
        if name.startswith(("_", "model_")) and name not in SPECIAL_METHODS:
            continue
        if isinstance(member, property | cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            members[name] = {"classes": classes_in(hints(getter).get("return"))}
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            members[name] = function(getattr(kind, name))
        elif not is_record:
            members[name] = {"value": shown(member)}
    return {
        name: {key: value for key, value in member.items() if key != "classes" or value}
        for name, member in sorted(members.items())
        if not name.startswith("_") or name in SPECIAL_METHODS
    }


def assigned_to_self(kind):
    """Attributes that only instances have."""
    return [
        node.attr
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind))))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", None) == "self"
    ]


def describe_imports(paths):
    names = {}
    for path in paths:
        try:
            thing = pkgutil.resolve_name(path)
        except (ImportError, AttributeError) as error:
            print(f"{path}: {error}", file=sys.stderr)
        else:
            names[path] = describe(thing)
    exported = sorted(pkgutil.resolve_name("agents:__all__"))
    return {"names": names, "classes": classes, "exported": exported}


def choices_of(parameter):
    # Older releases of typer build on click's types, and newer ones keep the annotation.
    if hasattr(parameter, "type"):
        return getattr(parameter.type, "choices", ())
    hint = parameter.type_descriptor.annotation
    kinds = (hint, *typing.get_args(hint))
    return [choice for kind in kinds if isinstance(kind, enum.EnumType) for choice in kind]


def describe_command(name, command):
    arguments, options = [], {}
    for each in command.params:
        entry = {"required": each.required, "many": each.multiple or each.nargs != 1}
        if each.default is not None:
            entry["default"] = shown(each.default)
        if choices := choices_of(each):
            entry["choices"] = [str(getattr(choice, "value", choice)) for choice in choices]
        if each.envvar:
            entry["variable"] = each.envvar
        if each.param_type_name == "argument":
            arguments.append({"name": each.name} | entry)
        else:
            entry["takes_value"] = not each.is_flag
            options |= dict.fromkeys([*each.opts, *each.secondary_opts], entry)
    described = {name: {"arguments": arguments, "options": options}}
    for word, subcommand in getattr(command, "commands", {}).items():
        described |= describe_command(f"{name} {word}", subcommand)
    return described


def describe_commands(scripts):
    described = {}
    for name, _, entry_point in (script.partition("=") for script in scripts):
        # An entry point is the application, or a function that goes on to call it.
        sys.argv = [name]
        with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
            pkgutil.resolve_name(entry_point)()
        described |= describe_command(name, typer.main.get_command(call.call_args.args[0]))
    return described


if __name__ == "__main__":
    subject, *rest = sys.argv[1:]
    print(json.dumps({"imports": describe_imports, "commands": describe_commands}[subject](rest)))
