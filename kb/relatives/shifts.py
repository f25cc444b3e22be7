"""What a difference in mass between two compounds may be, from libraries/shifts.tsv."""

from functools import cache
from importlib.resources import files

import numpy as np

from mzlore.kb.chem.formula import Formula
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

SAME_MASS = "same mass"
ACCURATE_DA, UNIT_DA = 0.005, 0.4  # the error of a difference between two masses


def _opposite(name: str, is_exchange: bool) -> str:
    return "+" + "-".join(reversed(name.split("-"))) if is_exchange else f"-{name}"


@cache
def _known(is_ei: bool) -> tuple[Array, list[str]]:
    """Each change in both directions, with its mass."""
    changes = {} if is_ei else {SAME_MASS: 0.0}
    for line in files("mzlore.libraries").joinpath("shifts.tsv").read_text("utf-8").splitlines()[1:]:
        name, gained, lost, _, spectra = line.split("\t")
        if spectra in ("both", "ei" if is_ei else "msms"):
            mass = Formula.parse(gained).mass - (Formula.parse(lost).mass if lost else 0)
            changes |= {f"+{name}": mass, _opposite(name, bool(lost)): -mass}
    return np.array([*changes.values()]), [*changes]


def _matches(shift: Array, kind: Kind) -> tuple[Array, Array]:
    return pairs_within(shift, _known(kind == Kind.EI)[0], ACCURATE_DA if kind == Kind.MSMS else UNIT_DA)


def is_known(shift: Array, kind: Kind) -> Array:
    return np.bincount(_matches(shift, kind)[0], minlength=len(shift)) > 0


def changes_of(shift: Array, kind: Kind) -> list[str | None]:
    """Each shift in words, such as `+hexose`, or `+C2H4 or +CO` where the mass cannot tell."""
    names = _known(kind == Kind.EI)[1]
    words: list[str | None] = [None] * len(shift)
    for at, change in zip(*(side.tolist() for side in _matches(shift, kind)), strict=True):
        words[at] = f"{words[at]} or {names[change]}" if words[at] else names[change]
    return words
