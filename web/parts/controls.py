"""Buttons that write. Each is a request to the JSON API, which `workbench.js` sends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mzlore.kb.storage.provenance import stamp
from mzlore.web.parts.access import access
from mzlore.web.parts.layout import Included, Link


@dataclass(frozen=True, slots=True)
class Input:
    """`kind` is text, number, or boxes to tick. A number with `choices`, which map JSON to labels, is a menu.

    A name such as `fields.formula` goes into the object `fields`, and only if it was changed.
    """

    name: str
    label: str
    kind: str = "text"
    value: str = ""
    hint: str = ""
    required: bool = False
    choices: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Action:
    """`key` is one key, or two in turn. With `inputs` it asks first. A queue moves on after it, unless it `stays`."""

    label: str
    path: str
    values: Mapping[str, object] = field(default_factory=dict)
    key: str = ""
    inputs: Sequence[Input] = ()
    about: str = ""
    stays: bool = False
    primary: bool = False


@dataclass(frozen=True, slots=True)
class Line:
    """Something to decide on, or something that was decided."""

    title: Link
    detail: str = ""
    badge: str = ""
    actions: Sequence[Action] = ()
    struck: bool = False


@dataclass(frozen=True, slots=True)
class Controls:
    """`seen` is the bookmark from before the lines were read."""

    seen: str
    choices: Sequence[Line] = ()
    actions: Sequence[Action] = ()
    log: Sequence[Line] = ()
    asks_why: bool = True

    @property
    def may_edit(self) -> bool:
        has_actions = self.actions or any(line.actions for line in (*self.choices, *self.log))
        return access().may_edit and bool(has_actions)

    @property
    def author(self) -> str:
        """Who it is, until they say: the server's own user, unless the visitor may be anyone."""
        return "" if access().remote else stamp()["author"]

    def block(self) -> Included:
        return Included("controls.html", self)


def signed(author: str, time: str) -> str:
    return f"{author}, {time[:16].replace('T', ' ')} UTC"
