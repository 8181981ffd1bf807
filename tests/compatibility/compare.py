"""Each function yields the ways in which `new` breaks what `old` promised. Additions pass."""

import math

POSITIONAL = ("positional_only", "positional_or_keyword")


def changed_values(old, new, where=""):
    """Maps may gain keys. All else stays as it was."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            if key in new:
                yield from changed_values(old[key], new[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from changed_values(*pair, f"{where}[{index}]")
    elif isinstance(old, float) and type(new) in (int, float):
        # The last digits depend on the processor and on the maths library.
        if not math.isclose(old, new, rel_tol=1e-9):
            yield f"{where} was {old!r}, and is {new!r}"
    elif type(old) is not type(new) or old != new:
        yield f"{where} was {old!r}, and is {new!r}"


def changed_types(old, new, where=""):
    """Values may differ, and a nil may become anything. No field goes or changes its type."""
    if old is None or (type(old), type(new)) == (float, int):
        return
    if type(old) is not type(new):
        yield f"{where} was {type(old).__name__}, and is {new!r}"
    elif isinstance(old, dict):
        for key in old:
            if key in new:
                yield from changed_types(old[key], new[key], f"{where}.{key}")
            else:
                yield f"{where}.{key} is gone"
    elif isinstance(old, list) and old:
        if not new:
            yield f"{where} is empty"
            return
        # Items can be of several sorts. Each old sort must remain, and each new item be of one.
        table = [[list(changed_types(was, now, f"{where}[]")) for now in new] for was in old]
        lines = (*table, *zip(*table, strict=True))
        yield from dict.fromkeys(fault for line in lines for fault in min(line, key=len))


def unknown_statuses(message, known):
    """A released client raises on a status that it does not know."""
    if isinstance(message, dict):
        if "status" in message and message["status"] not in known:
            yield f"the status {message['status']!r} is new"
        message = list(message.values())
    if isinstance(message, list):
        for item in message:
            yield from unknown_statuses(item, known)


def changed_parameters(old, new, where):
    by_name = {each["name"]: each for each in new}
    in_order = [each for each in new if each["kind"] in POSITIONAL]
    kept = []
    for index, was in enumerate(old):
        name = was["name"]
        if was["kind"] == "positional_only":
            now = in_order[index] if index < len(in_order) else None
        elif was["kind"].startswith("var_"):
            now = next((each for each in new if each["kind"] == was["kind"]), None)
        else:
            now = by_name.get(name)
        if now is None:
            yield f"{where}: the parameter {name} is gone"
            continue
        kept.append(now)
        if was["kind"] in POSITIONAL and in_order[index : index + 1] != [now]:
            yield f"{where}: {name} is no longer at position {index}"
        if now["kind"] not in (was["kind"], "positional_or_keyword"):
            yield f"{where}: {name} is now {now['kind']}"
        if now["required"] and not was["required"]:
            yield f"{where}: {name} is now required"
        elif "default" in was and now.get("default", was["default"]) != was["default"]:
            yield f"{where}: the default of {name} was {was['default']}, and is {now['default']}"
    for now in new:
        if now["required"] and now not in kept:
            yield f"{where}: {now['name']} is new and required"


def changed_imports(old, new):
    """Classes are paired by how a program reaches them, so they may move and be renamed."""
    verdicts = {}

    def of_entry(was, now, where):
        if "parameters" in was:
            if "parameters" in now:
                yield from changed_parameters(was["parameters"], now["parameters"], where)
            else:
                yield f"{where} can no longer be called as it was"
        elif "awaited" in now:
            yield f"{where} is now a function"
        for key in ("awaited", "value"):
            if key in was and was[key] != now.get(key):
                yield f"{where}: {key} was {was[key]}, and is {now.get(key)}"
        for label in () if "wraps" in now else was.get("classes", ()):
            candidates = [of_class((label, other), where) for other in now.get("classes", ())]
            yield from min(candidates, key=len, default=[f"{where} no longer gives a {label}"])

    def of_class(pair, where):
        if pair not in verdicts:
            verdicts[pair] = []  # a class can lead back to itself
            was, now = old["classes"][pair[0]], new["classes"][pair[1]]
            lost = [base for base in was["bases"] if base not in now["bases"]]
            verdicts[pair] = [
                *(f"{where} is no longer a {base}" for base in lost),
                *of_entry(was, now, where),
                *of_entries(was["members"], now["members"], f"{where}."),
            ]
        return verdicts[pair]

    def of_entries(was, now, prefix):
        for name in was:
            if name in now:
                yield from of_entry(was[name], now[name], prefix + name)
            else:
                yield f"{prefix}{name} is gone"

    yield from dict.fromkeys(of_entries(old["names"], new["names"], ""))
    for name in sorted(set(old["exported"]) - set(new["exported"])):
        yield f"{name} has left agents.__all__"


def changed_commands(old, new):
    for command, was in old.items():
        if command not in new:
            yield f"{command} is gone"
            continue
        before, after = _inputs_of(was), _inputs_of(new[command])
        for name in before | after:
            yield from _changed_input(before.get(name), after.get(name), f"{command}: {name}")


def _inputs_of(command):
    arguments = enumerate(command["arguments"], 1)
    by_place = {f"argument {place} ({each['name']})": each for place, each in arguments}
    return by_place | command["options"]


def _changed_input(was, now, where):
    if now is None:
        yield f"{where} is gone"
    elif now["required"] and not (was and was["required"]):
        yield f"{where} is now required"
    elif was:
        if was["many"] and not now["many"]:
            yield f"{where} takes only one value"
        for key in ("default", "takes_value", "variable"):
            if key in was and was[key] != now.get(key):
                yield f"{where}: {key} was {was[key]}, and is {now.get(key)}"
        if "choices" in now and "choices" not in was:
            yield f"{where} now takes only {now['choices']}"
        for choice in was.get("choices", ()):
            if choice not in now.get("choices", [choice]):
                yield f"{where} no longer takes {choice}"
