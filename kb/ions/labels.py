"""What an ion is called, such as `[M+Na]+`, `fragment` or `[M+H]+ isotope +1`, and what that says of it."""

from functools import lru_cache
from typing import Literal

from mzlore.kb.chem.adducts import adduct_or_none

FRAGMENT = "fragment"
COMPANION = "companion"  # it follows the compound closely, and no known ion has its mass
_ISOTOPE = "isotope +"

Role = Literal["molecule", "isotope", "fragment", "multimer", "companion"]


def ion_label(form: str | None, isotope: int) -> str | None:
    return f"{form or ''} {_ISOTOPE}{isotope}".strip() if isotope else form


def split_label(label: str | None) -> tuple[str | None, int]:
    """The form and the isotope step that `ion_label` was given."""
    form, _, step = (label or "").partition(_ISOTOPE)
    return form.strip() or None, int(step or 0)


@lru_cache(maxsize=4096)
def ion_role(label: str | None) -> Role | None:
    """`molecule` is one whole molecule with any adduct and charge. None means that nothing is known."""
    if label and _ISOTOPE in label:
        return "isotope"
    if label == FRAGMENT:
        return "fragment"
    if label == COMPANION:
        return "companion"
    if not (adduct := adduct_or_none(label)):
        return None
    if adduct.molecules > 1:
        return "multimer"
    has_lost = any(count < 0 and symbol != "H" for symbol, count in adduct.change.atoms)
    return "fragment" if has_lost else "molecule"
