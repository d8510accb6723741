"""Describe a command, a function or an output file as plain data, in the form of tests/data/interface_*.json."""

import inspect
import json

import numpy as np


def parameters_of(command):
    """Each flag under its long name, and each argument under its position."""
    described = {}
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    for parameter in command.params:
        info = parameter.to_info_dict()
        facts = {
            "spellings": [] if parameter in arguments else [*info["opts"], *info["secondary_opts"]],
            "switch": info.get("is_flag"),
            "repeats": info["multiple"] or info["nargs"] == -1,
            "required": info["required"],
            "default": info["default"] if isinstance(info["default"], str | int | float) else None,
            "choices": list(info["type"].get("choices", [])),
            "min": info["type"].get("min"),
            "max": info["type"].get("max"),
        }
        name = f"argument {arguments.index(parameter) + 1}" if parameter in arguments else max(info["opts"], key=len)
        described[name] = {key: fact for key, fact in facts.items() if fact not in (None, []) and fact is not False}
    return described


def signature_of(function):
    """The name, the kind and any default of each parameter."""
    return [
        [own.name, own.kind.name, *([] if own.default is own.empty else [repr(own.default)])]
        for own in inspect.signature(function).parameters.values()
    ]


def layout_of(path):
    """A table's columns, an archive's arrays, or a record's keys with the kinds of their values."""
    if path.suffix == ".tsv":
        return path.read_text("utf-8").splitlines()[0].split("\t")
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return list(arrays)
    return sorted(set(keys_of(json.loads(path.read_bytes())))) if path.suffix == ".json" else []


def keys_of(value, place=""):
    """The libraries under `versions` are whichever a run used, so they are values rather than keys."""
    yield f"{place}: {'' if value is None else type(value).__name__}"
    if isinstance(value, dict):
        for key in ("lsvcmm", "python") if place == "/versions" else value:
            yield from keys_of(value[key], f"{place}/{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys_of(inner, f"{place}/*")
