"""What every route that writes has in common: its guard, who and why, and its answer."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from mzlore.kb.decisions.log import storable
from mzlore.kb.storage.provenance import MAX_NAME_CHARS
from mzlore.web.guard import is_own_origin
from mzlore.web.parts.access import access

MAX_TEXT_CHARS = 2000
UNNAMED = "holder of the edit token"
Text = Annotated[str, Field(max_length=MAX_TEXT_CHARS), AfterValidator(lambda text: storable("value", text))]
Number = Annotated[int, Field(strict=True, ge=1, lt=2**31)]


class Signed(BaseModel):
    model_config = ConfigDict(extra="forbid")

    author: Text | None = Field(
        None, max_length=MAX_NAME_CHARS, description="Who decides. Default: the user who runs the server."
    )
    reason: Text = Field("", description="Why.")
    seen: Text | None = Field(
        None, description="A bookmark. What has changed since gives a 409, and no change."
    )

    @property
    def who(self) -> str | None:
        """A visitor from elsewhere is never taken for the server's own user."""
        return self.author or (UNNAMED if access().remote else None)


class Reversal(BaseModel):
    """The request that takes a decision back."""

    path: str
    values: dict[str, int | str]


class Done(BaseModel):
    detail: str
    seen: str = Field(description="The bookmark after this change.")
    decision: int | None = Field(default=None, description="Its number; null if no bin changed.")
    bins: list[int] = Field(default=[], description="The bins that it bore on.")
    undo: Reversal | None = None
    warnings: list[str] = []
    final: bool = Field(default=False, description="Whether the edits before it can no longer be dropped.")


async def _may_write(request: Request) -> None:
    if refusal := access().refusal:
        raise HTTPException(403, refusal)
    if not is_own_origin(request):
        raise HTTPException(403, "a change must come from this server's own pages, not from another site")
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send the change as JSON, with the Content-Type application/json")


def writing_router(prefix: str) -> APIRouter:
    return APIRouter(prefix=prefix, dependencies=[Depends(_may_write)])
