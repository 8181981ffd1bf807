"""Tells the methods that `Driver` has gained from an older driver's own use of their names."""

import inspect

NEWER_METHODS = {
    "begin": ("attempt", "Attempt"),
    "end": ("attempt", "Attempt"),
    "check_device": ("component", "str"),
}
"""The name and the type of each one's argument."""


def later_member(kind: type, base: type, name: str) -> object | None:
    """What a class after `base` has by that name, such as the library of a device's maker."""
    later = kind.__mro__[kind.__mro__.index(base) + 1 :]
    return next((vars(each)[name] for each in later if name in vars(each)), None)


def takes_its_argument(driver: object, name: str) -> bool:
    # Reading a property could reach for a device that is not open yet.
    if not callable(getattr(member := inspect.getattr_static(driver, name), "__func__", member)):
        return False
    try:
        signature = inspect.signature(getattr(driver, name))
        (first,) = signature.bind(None).arguments
    except (TypeError, ValueError):
        return False
    parameter = signature.parameters[first]
    word, kind = NEWER_METHODS[name]
    is_named_so = first.strip("_") == word or kind in str(parameter.annotation)
    # A decorator's wrapper takes anything.
    if is_named_so or parameter.kind is parameter.VAR_POSITIONAL:
        return True
    return parameter.annotation is parameter.empty and parameter.default is parameter.empty
