"""Each row's adduct, charge and polarity, and its m/z where the table gives only a neutral mass."""

import re
from functools import lru_cache

import numpy as np

from mzlore.kb.chem.adducts import Adduct, adduct_or_none, plain_ion
from mzlore.kb.formats.columns import POLARITY_NAMES, POLARITY_SIGNS
from mzlore.kb.formats.feature_tables.numbers import is_blank
from mzlore.kb.formats.feature_tables.options import POLARITY_WORDS
from mzlore.kb.formats.feature_tables.records import Columns, Ion, Remarks, counted, listed
from mzlore.kb.spectra.spectrum import Array

ADDUCT_FIT_DA = 0.02  # wider than any mass error, and far narrower than the gap between two adducts
_CHARGE = re.compile(r"([+-]?)(\d{1,2})(?:[.,]0*)?([+-]?)")
_BRACKETED = re.compile(r"\[[^\[\]]*\]\d?[+-]*\d?(?![\d.])")


@lru_cache(maxsize=4096)
def _adducts(text: str) -> tuple[Adduct, ...]:
    """The adducts in `[M+H]+`, `ION=[M+H]+`, `[(M-H)]-`, `M+H, 2M+H` or `[M+K]+ 88.01 [M+Na]+ 103.98`."""
    text = re.sub(r"\[\(([^()]*)\)\]", r"[\1]", text.removeprefix("ION="))
    parts = [text] if adduct_or_none(text) else _BRACKETED.findall(text) or re.split(r"[,;|]", text)
    return tuple(filter(None, (adduct_or_none(part.strip()) for part in parts)))


def _own_adduct(adducts: tuple[Adduct, ...], mz: float, mass: float) -> Adduct | None:
    """Of a compound's adducts, the one that this row's m/z is."""
    if len(adducts) == 1 and not abs(adducts[0].mz(mass) - mz) > ADDUCT_FIT_DA:
        return adducts[0]
    if adducts and np.isnan(mz):
        return adducts[0]
    return next((adduct for adduct in adducts if abs(adduct.mz(mass) - mz) <= ADDUCT_FIT_DA), None)


@lru_cache(maxsize=4096)
def _stated(adducts: str, charge: str, polarity: str) -> Ion:
    """What a row's cells say, without the choice of an adduct. A charge without a sign tells no polarity."""
    signs = {adduct.polarity for adduct in _adducts(adducts)}
    number = _CHARGE.fullmatch(charge.replace("\u2212", "-"))
    words = (polarity.casefold().partition(" ")[0], (number[1] or number[3]) if number else charge.casefold())
    said = next((POLARITY_WORDS[word] for word in words if word in POLARITY_WORDS and charge != "-"), None)
    size = int(number[2]) if number else 0
    return Ion(None, size or None, POLARITY_NAMES[signs.pop()] if len(signs) == 1 else said)


def _table_polarity(
    columns: Columns, stated: list[str | None], given: str | None, remarks: Remarks
) -> str | None:
    """The polarity of the rows that state none."""
    if given and (others := sum(polarity not in (None, given) for polarity in stated)):
        remarks.warn(
            f"{columns.file}: {counted(others, 'row')} keep their own polarity, which is not {given}"
        )
    seen = set(stated) - {None}
    return given or columns.layout.polarity or (seen.pop() if len(seen) == 1 else None)


def read_ions(
    columns: Columns,
    mz: Array,
    mass: Array,
    of_spectra: list[str | None],
    given: str | None,
    remarks: Remarks,
) -> list[Ion]:
    texts = columns.cells("adduct")
    stated = list(map(_stated, texts, columns.cells("charge"), columns.cells("polarity")))
    own = [ion.polarity or other for ion, other in zip(stated, of_spectra, strict=True)]
    usual = _table_polarity(columns, own, given, remarks)
    ions = []
    for row, (text, ion) in enumerate(zip(texts, stated, strict=True)):
        if text and (adduct := _own_adduct(_adducts(text), mz[row], mass[row])):
            ions.append(Ion(adduct.name, adduct.charge, POLARITY_NAMES[adduct.polarity]))
        else:
            polarity = own[row] or usual
            ions.append(
                Ion(None, ion.charge and ion.charge * POLARITY_SIGNS.get(polarity or "", 1), polarity)
            )
    if unread := sorted(
        text for text in set(texts) if not _adducts(text) and not is_blank(text.removeprefix("ION="))
    ):
        remarks.note(f"not understood as adducts: {listed(unread)}")
    return ions


def with_ion_masses(
    columns: Columns, mz: Array, mass: Array, ions: list[Ion], remarks: Remarks
) -> tuple[Array, list[Ion]]:
    """Rows that have only a neutral mass get the m/z of their adduct, or else of [M+H]+ or [M-H]-."""
    rows = np.flatnonzero(np.isnan(mz) & ~np.isnan(mass)).tolist()
    if not rows:
        return mz, ions
    mz, ions = mz.copy(), list(ions)
    assumed = set()
    for row in rows:
        adduct = adduct_or_none(ions[row].adduct)
        if adduct is None and (polarity := ions[row].polarity) and abs(ions[row].charge or 1) == 1:
            adduct = plain_ion(POLARITY_SIGNS[polarity])
            ions[row] = Ion(adduct.name, adduct.charge, polarity)
            assumed.add(row)
        if adduct:
            mz[row] = adduct.mz(mass[row])
    neutral = f'"{columns.roles["mass"].header}" is a neutral mass'
    if assumed:
        names = " or ".join(sorted({ions[row].adduct or "" for row in assumed}))
        remarks.warn(
            f"{columns.file}: {neutral}; {counted(len(assumed), 'row')} with no adduct taken as {names}"
        )
    if unsigned := sum(ions[row].polarity is None for row in rows):
        remarks.warn(
            f"{columns.file}: {neutral}, so there is no m/z for {counted(unsigned, 'row')}; give --polarity"
        )
    elif not assumed:
        remarks.note(f"{neutral}; each m/z is worked out from it and the adduct")
    return mz, ions
