"""Prints, as JSON, the public names of whichever version of Meshloom it imports.

`offers` lists all that a caller may use. `needs` lists, for each command or function, what it must be given.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
from typing import Literal, get_args, get_origin

import typer

import meshloom
import meshloom.cli
import meshloom.testbed
import meshloom_agent.cli
from meshloom_schemas.topics import Topics
from meshloom_testbed.emulation import options, status, traffic

offers, needs = set(), {}


def choices_in(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in choices_in(part)]


def add_command(name, command):
    offers.add(name)
    needs[name] = []
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            spellings = [f"argument {arguments.index(parameter) + 1}"]
        else:
            value = "" if parameter.is_flag else " VALUE"
            spellings = [flag + value for flag in (*parameter.opts, *parameter.secondary_opts)]
        offers.update(f"{name} {spelling}" for spelling in spellings)
        choices = choices_in(parameter.type_descriptor.annotation)
        offers.update(f"{name} {spellings[0]} = {choice}" for choice in choices)
        if parameter.envvar:
            offers.add(f"{name} ${parameter.envvar}")
        if parameter.multiple or parameter.nargs == -1:
            offers.add(f"{name} {spellings[0]}, repeated")
        if parameter.required:
            needs[name].append(spellings[0])
    for word, subcommand in getattr(command, "commands", {}).items():
        add_command(f"{name} {word}", subcommand)


def add_agent_command():
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        meshloom_agent.cli.main(["--help"])
    usage = shown.getvalue().partition("\n\n")[0]
    commands = re.search(r"\{(.*?)\}", usage, re.DOTALL)[1].split(",")
    offers.update(f"meshloom-agent {word.strip()}" for word in [*commands, *re.findall(r"--[\w-]+", usage)])


def add_function(name, function):
    offers.add(name)
    needs[name] = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        offers.add(f"{name}({parameter.name})")
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            offers.add(f"{name}({parameter.name} as argument {place})")
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not is_variadic:
            needs[name].append(parameter.name)


def add_class(name, kind):
    offers.add(name)
    offers.update(f"{name} is a {base.__name__}" for base in kind.__mro__ if base.__module__ == "builtins")
    offers.update(f"{name}.{field}" for field in getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        offers.update(f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for member, value in inspect.getmembers(kind):
        is_ours = (getattr(getattr(value, "fget", value), "__module__", None) or "").startswith("meshloom")
        if is_ours and (not member.startswith("_") or member in ("__init__", "__enter__", "__exit__")):
            offers.add(f"{name}.{member}")
            if callable(value):
                add_function(f"{name}.{member}", value)


def add_python_api():
    for module in meshloom, meshloom.testbed:
        for name in module.__all__:
            value = getattr(module, name)
            (add_class if inspect.isclass(value) else add_function)(f"{module.__name__}.{name}", value)
    # The testbed takes or returns these.
    for kind in options.Options, status.Status, status.NodeStatus, status.PortStatus, traffic.Stream:
        add_class(kind.__name__, kind)


def add_topics():
    topics, node = Topics(), "Dach Süd/1"
    named = topics.report(node), topics.farewell(node), topics.desired(node), topics.directory, topics.beacon
    offers.update(f"topic {topic}" for topic in named)


if __name__ == "__main__":
    add_command("meshloom", typer.main.get_command(meshloom.cli.app))
    add_agent_command()
    add_python_api()
    add_topics()
    print(json.dumps({"source": meshloom.__file__, "offers": sorted(offers), "needs": needs}))
