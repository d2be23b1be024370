"""Describe what the installed code promises, and compare it with what a release promised.

A surface maps each section to {place: what is there}. Only exported classes are named. Any other
object goes by the path that reaches it, such as `FitResult.masses.companions[]`, so its class is
free to move or to change its name.
"""

import dataclasses
import inspect
import json
import pkgutil
import typing
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from typer.main import get_command

import fitters
import timing3body
from fitters.cli import app
from tests.release import promises

DOCUMENTED = (
    "timing3body.parfile.read_par",
    "timing3body.plugin",
    "timing3body.theory.radial",
    "timing3body.theory.tidal.free_solutions",
)
# Users build these. Every other class is a result, whose constructor is not promised.
BUILT = ("System", "Companion", "Epochs", "TOAModel", "RedNoise")
POSITIONAL = ("positional_only", "positional_or_keyword")


def public_names():
    exported = [
        f"{package.__name__}.{name}"
        for package in (timing3body, fitters)
        for name in package.__all__
    ]
    return {name: pkgutil.resolve_name(name) for name in (*exported, *DOCUMENTED)}


def signature(function):
    """Each parameter as "kind name=default", with the keys of `**options` spelled out."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        kind = parameter.kind.name.lower()
        if parameter.name.startswith("_") or parameter.name == "self":
            continue
        if kind == "var_keyword":
            for options in typing.get_args(parameter.annotation):
                described += [f"keyword_only {key}=" for key in sorted(options.__optional_keys__)]
                described += [f"keyword_only {key}" for key in sorted(options.__required_keys__)]
        elif parameter.default is parameter.empty:
            described.append(f"{kind} {parameter.name}")
        else:
            described.append(f"{kind} {parameter.name}={parameter.default!r}")
    return described


def describe_names():
    """What can be imported, and how it is called."""
    names, signatures = {}, {}
    for name, thing in public_names().items():
        if inspect.ismodule(thing):
            names[name] = ["module"]
            if name.startswith("timing3body.theory."):
                for member, function in inspect.getmembers(thing, inspect.isfunction):
                    if function.__module__ == name and not member.startswith("_"):
                        signatures[f"{name}.{member}"] = signature(function)
        elif not inspect.isclass(thing):
            names[name], signatures[name] = ["function"], signature(thing)
        elif issubclass(thing, BaseException):
            names[name] = [base.__name__ for base in thing.__mro__[:-1]]  # what catches it
        else:
            names[name] = ["class"]
            if thing.__name__ in BUILT:
                signatures[name] = signature(thing)
    return {"names": names, "signatures": signatures}


def describe_objects(objects, recorded=None):
    """The promised attributes and methods of `objects`, and of all that those lead to.

    They are the `recorded` attributes of a release, or else those that the manual lists today.
    """
    exported = {
        thing: name.rpartition(".")[2]
        for name, thing in public_names().items()
        if inspect.isclass(thing)
    }
    exported[type(objects["read_par"])] = "read_par()"
    listed = promises.listed_attributes()
    attributes, methods, seen = defaultdict(set), {}, {}

    def promised(thing, path):
        if recorded is not None:
            return set(recorded.get(path, ()))
        names = listed.get(path, set())
        if path in promises.CONSTRUCTED:
            return names | {field.name for field in dataclasses.fields(thing) if field.init}
        is_result = type(thing) in exported and hasattr(thing, "to_dict")
        return names | promises.OF_EVERY_RESULT if is_result else names

    def visit(thing, path):
        path = exported.get(type(thing), path)
        if (id(thing), path) in seen:
            return
        seen[id(thing), path] = thing  # kept alive, so that its id is not used again
        names = {name for name in promised(thing, path) if hasattr(thing, name)}
        if names:
            attributes[path] |= names
        elif isinstance(thing, Mapping | tuple | list):
            for item in thing.values() if isinstance(thing, Mapping) else thing:
                visit(item, f"{path}[]")
        for name in names:
            member = getattr(thing, name)
            if not inspect.ismethod(member):
                visit(member, f"{path}.{name}")
            elif not name.startswith("_"):
                methods[f"{path}.{name}"] = signature(member)

    for name, thing in objects.items():
        visit(thing, name)
    return {"attributes": _sorted(attributes), "methods": dict(sorted(methods.items()))}


def describe_commands():
    """Each command's arguments in order, and each spelling of the options in its `--help`."""
    root = get_command(app)
    arguments, options = {}, {}
    for name, command in {"timing3body": root, **root.commands}.items():
        arguments[name], options[name] = [], []
        for parameter in (each for each in command.params if not each.hidden):
            shape = "flag" if getattr(parameter, "is_flag", False) else str(parameter.nargs)
            shape += "+" if parameter.multiple else ""
            default = parameter.default
            if not isinstance(default, str | int | float | Path):
                default = default if isinstance(default, list | tuple) else None
            ending = "" if parameter.required else f"={default}"
            if parameter.param_type_name == "argument":
                arguments[name].append(f"{shape}{ending}")
            else:
                flags = (*parameter.opts, *parameter.secondary_opts)
                options[name] += [f"{flag}:{shape}{ending}" for flag in flags]
    return {"arguments": arguments, "options": options}


def describe_outputs(outputs, wanted=lambda name: True):
    """The nested JSON keys, the files and their columns, as far as their names are `wanted`.

    `outputs` is {label: (document, folder)}.
    """
    keys, files, columns = defaultdict(set), {}, {}

    def visit(node, path):
        if isinstance(node, dict):
            for key, item in node.items():
                # Which par keywords appear is a result. What lies under each is alike for all.
                if key[:2].isupper():
                    visit(item, f"{path}.*")
                elif wanted(key):
                    keys[path].add(key)
                    visit(item, f"{path}.{key}")
        elif isinstance(node, list):
            for item in node:
                visit(item, f"{path}[]")

    for label, (document, folder) in outputs.items():
        visit(document, label)
        paths = sorted(path for path in folder.iterdir() if wanted(path.name))
        files[label] = [path.name for path in paths]
        for table in (path for path in paths if path.suffix == ".csv"):
            lines = table.read_text(encoding="utf-8").splitlines()
            head = next(line for line in lines if not line.startswith("#"))
            columns[f"{label}/{table.name}"] = list(filter(wanted, head.split(",")))
    return {"json": _sorted(keys), "files": files, "columns": columns}


def _sorted(sets):
    return {place: sorted(members) for place, members in sorted(sets.items())}


def breaks(section, then, now):
    """Each way in which one section of today's surface fails a user of the recorded one."""
    rule = {
        "signatures": _call_breaks,
        "methods": _call_breaks,
        "arguments": _argument_breaks,
        "options": _option_breaks,
    }.get(section, _lost)
    found = [f"{place}: is gone" for place in then if place not in now]
    for place in then:
        if place in now:
            found += [f"{place}: {problem}" for problem in rule(then[place], now[place])]
    return found


def _lost(then, now):
    return [f"{member} is gone or has changed" for member in then if member not in now]


def _option_breaks(then, now):
    # A required option may become optional.
    kept = [*now, *(option.partition("=")[0] for option in now)]
    required = [option for option in now if "=" not in option and option not in then]
    return _lost(then, kept) + [f"{option} is now required" for option in required]


def _argument_breaks(then, now):
    kept = len(now) >= len(then) and all(
        old in (new, new.partition("=")[0]) for old, new in zip(then, now, strict=False)
    )
    if kept and all("=" in new for new in now[len(then) :]):
        return []
    return [f"the arguments were {then}, and are {now}"]


class _Parameter(typing.NamedTuple):
    position: int
    kind: str
    default: str | None  # None if it is required; empty for a key of **options


def _parameters(described):
    parameters = {}
    for position, text in enumerate(described):
        kind, _, rest = text.partition(" ")
        name, optional, default = rest.partition("=")
        parameters[name] = _Parameter(position, kind, default if optional else None)
    return parameters


def _call_breaks(then, now):
    then, now = _parameters(then), _parameters(now)
    found = []
    for name, old in then.items():
        if (new := now.get(name)) is None:
            found.append(f"{name} is gone")
            continue
        if new.kind not in (old.kind, "positional_or_keyword"):
            found.append(f"{name} was {old.kind}, and is {new.kind}")
        elif old.kind in POSITIONAL and new.position != old.position:
            found.append(f"{name} has moved")
        if old.default is not None and new.default is None:
            found.append(f"{name} is now required")
        elif old.default and new.default and old.default != new.default:
            found.append(f"the default of {name} was {old.default}, and is {new.default}")
    for name, new in now.items():
        if name not in then and new.default is None and new.kind != "var_positional":
            found.append(f"{name} is new and required")
    return found


def write_json(path, sections):
    """One line for each entry of each section, so that a record can be read and compared."""
    blocks = []
    for section, entries in sections.items():
        lines = [f" {json.dumps(key)}: {json.dumps(entry)}" for key, entry in entries.items()]
        blocks.append(json.dumps(section) + ": {\n" + ",\n".join(lines) + "\n}")
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))
