"""What keeps a short command short: most of its time would go into things that it does not use."""

import gc
import sys
from collections.abc import Sequence
from copy import copy
from importlib.abc import MetaPathFinder

import typer
from typer.main import get_command_name
from typer.models import CommandInfo, TyperInfo

ALLOCATIONS_PER_COLLECTION = (
    100_000  # Python's 700 has it search for garbage hundreds of times during imports
)


def _members(app: typer.Typer) -> tuple[list[CommandInfo], list[TyperInfo]]:
    """An app's commands and groups, with those of the nameless apps that were added to it."""
    commands, groups = list(app.registered_commands), []
    for group in app.registered_groups:
        if isinstance(group.name, str) or group.typer_instance is None:
            groups.append(group)
        else:
            more_commands, more_groups = _members(group.typer_instance)
            commands += more_commands
            groups += more_groups
    return commands, groups


def _name(command: CommandInfo) -> str:
    return command.name or get_command_name(getattr(command.callback, "__name__", ""))


def narrowed(app: typer.Typer, arguments: Sequence[str]) -> typer.Typer:
    """The app with only the command that the arguments name, as Typer builds a parser for every command it has."""
    words = list(arguments[2:] if arguments[:1] == ["--store"] else arguments)
    commands, groups = _members(app)
    commands = [command for command in commands if [_name(command)] == words[:1]]
    groups = [copy(group) for group in groups if [group.name] == words[:1]]
    if not commands and not groups:
        return app
    for group in groups:
        group.typer_instance = group.typer_instance and narrowed(group.typer_instance, words[1:])
    only = copy(app)
    only.registered_commands, only.registered_groups = commands, groups
    return only


def collect_seldom() -> None:
    gc.set_threshold(ALLOCATIONS_PER_COLLECTION)


class _NoPandas(MetaPathFinder):
    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def spare_pandas() -> None:
    """Where pandas is installed, pyarrow imports it to ask whether a list is a Series. No command has one."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    try:
        pyarrow.array([0])  # it remembers that there was none
    finally:
        sys.meta_path.remove(finder)
