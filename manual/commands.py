"""The reference of the commands and their options, from what `--help` prints."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from distsearch.cli.app import app
from distsearch.cli.ranks import common_options
from manual.markdown import page, table

INTRODUCTION = """\
These are all the commands, with their arguments and options. `distsearch COMMAND --help` prints the same, and
`python -m distsearch` does what `distsearch` does. [The exit codes](../cluster.md#exit-codes) are the same for all.
Two options stand by themselves."""


def write() -> str:
    common = typer.Typer(add_completion=False)
    common.command()(common_options)
    parts = [INTRODUCTION, _parameters(typer.main.get_command(common), "distsearch")]
    for name, command in _commands(typer.main.get_command(app), ""):
        needed = [_written(each) for each in command.params if each.required or each.param_type_name == "argument"]
        options = ["[OPTIONS]"] if len(needed) < len(command.params) else []
        usage = " ".join(["distsearch", name, *needed, *options])
        parts += [f"## `{name}`", inspect.cleandoc(command.help), f"```text\n{usage}\n```", _parameters(command, name)]
    return page("Commands", "the help texts in distsearch/cli", parts)


def _commands(group: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    # Typer adds the groups after the plain commands, as --help lists them.
    for name, command in group.commands.items():
        yield from _commands(command, f"{name} ") if hasattr(command, "commands") else [(prefix + name, command)]


def _written(parameter: Any) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value if parameter.required or value.startswith("[") else f"[{value}]"
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else f"{names} {value}"


def _parameters(command: Any, name: str) -> str:
    rows = []
    for each in command.params:
        if not each.help:
            raise LookupError(f"{each.name} of {name} needs a help text, for the manual's reference")
        default = "" if each.default is None or each.default is False else f" The default is {each.default}."
        written = _written(each).replace("|", " or ")
        rows.append([f"`{written}`", re.sub(r"(--[a-z][\w-]*|'?\*'?)", r"`\1`", each.help) + default])
    return table(["argument or option", "meaning"], rows)
