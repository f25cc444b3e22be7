"""The arguments that the `mzlore library` commands share."""

from typing import Annotated

import typer

Reference = Annotated[str, typer.Argument(metavar="NAME", help="NAME, NAME@3 or NAME@tag.")]
Bare = Annotated[str, typer.Argument(metavar="NAME", help="A library.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", help="FIELD=VALUE; may be repeated. No value clears it.")
]
TimeUnit = Annotated[str | None, typer.Option(help="The unit of times that name none: min, s or ms.")]


def pairs(settings: list[str] | None, option: str = "--set") -> dict[str, str]:
    if bad := [setting for setting in settings or () if "=" not in setting]:
        raise typer.BadParameter(f'write {option} FIELD=VALUE, not "{bad[0]}"')
    return dict(setting.split("=", 1) for setting in settings or ())
