"""What shows two GC peaks to be derivatives of one compound: their spectra and heights, or their names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.ei_likeness import cosines, leading_ions
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.chem.identity import plain_name
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.cleaning import to_nominal
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array, Spectra

SECOND_PEAK, ONE_MORE_TMS, OTHER_DERIVATIVE = "second methoxime peak", "+1 TMS", "another derivative"
LEAST_SAMPLES = 8
NEAREST_OXIME = 1500  # in Fiehn units, as all gaps here; nearer peaks may be one that was cut in two
OXIME_COSINE = 0.85
TMS_DA, TMS_GAP, TMS_COSINE, TMS_CORRELATION = 72, (15_000, 180_000), 0.8, 0.9
STANDARD_ERRORS = 4  # a correlation must also stand this far above one half
WIDEST_SCATTER = 0.6  # of the two peaks' ratio, beside that of their heights


@dataclass(frozen=True, slots=True)
class _Oxime:
    """A kind of methoxime: the least share of the base peak at some m/z, and how its two peaks lie."""

    ions: tuple[tuple[int, float], ...]
    widest_gap: float
    correlation: float


# 89 is CH3O-Si(CH3)2, 160 an aldose's first two carbons with the oxime, and 103 with 307 a ketose's chain.
_OXIMES = (
    _Oxime(((160, 0.05), (89, 0.05)), 14_000, 0.9),
    _Oxime(((103, 0.9), (307, 0.04), (89, 0.05)), 7_000, 0.95),
    _Oxime(((89, 0.3),), 20_000, 0.97),
)
_FARTHEST_OXIME = max(kind.widest_gap for kind in _OXIMES)


@dataclass(frozen=True, slots=True)
class Derivative:
    """`later` is a derivative of the compound that `first` leads, and `label` says which."""

    first: int
    later: int
    label: str


def _in_step(heights: Array, first: Array, later: Array, least: Array | float) -> Array:
    """Whether the two peaks keep one ratio over the samples, beyond what all peaks of a sample share."""
    logs = np.log(np.where(heights > 0, heights, np.nan))
    seen = ~np.isnan(logs)
    centred = logs - (np.nansum(logs, axis=1) / np.maximum(seen.sum(axis=1), 1))[:, None]
    centred -= np.nanmedian(np.where(seen.any(axis=0), centred, 0), axis=0)
    both = seen[first] & seen[later]
    count = both.sum(axis=1)
    x, y = (np.where(both, centred[rows], 0) for rows in (first, later))
    x, y = ((z - (z.sum(axis=1) / np.maximum(count, 1))[:, None]) * both for z in (x, y))
    size = np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1)) + 1e-12
    correlation = np.clip((x * y).sum(axis=1) / size, -0.9999, 0.9999)
    clear = (np.arctanh(correlation) - np.arctanh(0.5)) * np.sqrt(np.maximum(count - 3, 0)) >= STANDARD_ERRORS
    steady = ((x - y) ** 2).sum(axis=1) <= WIDEST_SCATTER**2 * size
    return np.asarray((count >= LEAST_SAMPLES) & (correlation >= least) & clear & steady)


def _share(spectra: Spectra, mz: float) -> Array:
    at = spectra.intensity_at(np.full(len(spectra), mz), np.full(len(spectra), 0.5))
    return np.asarray(at / np.maximum(spectra.base_intensity, 1e-30))


def _oxime_pairs(spectra: Spectra, place: Array, method: Method) -> tuple[Array, Array, Array]:
    """Near peaks with like spectra of one kind of methoxime, and the correlation that this kind needs."""
    first, later = pairs_within(place, place, _FARTHEST_OXIME)
    gap, needed = place[later] - place[first], np.full(len(first), np.inf)
    for kind in _OXIMES:
        marked = np.all([_share(spectra, mz) >= share for mz, share in kind.ions], axis=0)
        fits = marked[first] & marked[later] & (gap >= NEAREST_OXIME) & (gap <= kind.widest_gap)
        needed[fits] = np.minimum(needed[fits], kind.correlation)
    first, later, needed = (values[needed <= 1] for values in (first, later, needed))
    alike = cosines(spectra, spectra, first, later, method) >= OXIME_COSINE
    return first[alike], later[alike], needed[alike]


def _tms_pairs(spectra: Spectra, place: Array, method: Method) -> tuple[Array, Array]:
    """Peaks whose spectrum is another's, with the weight of one more TMS group."""
    leading = leading_ions(spectra)
    first, later = pairs_within(leading + TMS_DA, leading, 0.5)
    gap = place[later] - place[first]
    first, later = (rows[(gap >= TMS_GAP[0]) & (gap <= TMS_GAP[1])] for rows in (first, later))
    heavier = replace(spectra, mz=spectra.mz + TMS_DA)
    alike = cosines(heavier, spectra, first, later, method) >= TMS_COSINE
    return first[alike], later[alike]


def _sole(first: Array, later: Array, label: str) -> list[Derivative]:
    """A peak with two such partners stands among isomers, so it gets neither."""
    partners = np.bincount(np.append(first, later))
    alone = (partners[first] == 1) & (partners[later] == 1)
    return [
        Derivative(*pair, label) for pair in zip(first[alone].tolist(), later[alone].tolist(), strict=True)
    ]


def measured_derivatives(features: Signatures, heights: Array, method: Method) -> list[Derivative]:
    """Among the features of one study, by position. `heights` is features by samples."""
    if heights.shape[1] < LEAST_SAMPLES or not len(features):
        return []
    spectra = to_nominal(features.spectra)
    place = np.where(features.placed("gc"), np.abs(features.position("gc")), np.nan)
    first, later, needed = _oxime_pairs(spectra, place, method)
    oximes = _in_step(heights, first, later, needed)
    lighter, heavier = _tms_pairs(spectra, place, method)
    silylated = _in_step(heights, lighter, heavier, TMS_CORRELATION)
    return [
        *_sole(first[oximes], later[oximes], SECOND_PEAK),
        *_sole(lighter[silylated], heavier[silylated], ONE_MORE_TMS),
    ]


_TMS = re.compile(r"(?<![a-z0-9])(\d{1,2})?[ -]?x?tms(?: ?(\d{1,2})x?)?(?: derivative)?\b")
_OXIME = re.compile(r"(?<![a-z0-9])\d? ?(?:meox|mox|methoxime|methyloxime)(?: ?\d)?\b|\b(?:syn|anti)\b")
_PEAK = re.compile(r"\b(?:minor|major|mp|bp)\b|(?<=[a-z)]) (?:peak )?[1-4]$")
# These stand for any of several isomers.
_CLASS_WORD = re.compile(
    r"(?:tetr|pent|hex|hept)(?:os|itol|onic|uron|ulos)|saccharide|sugar|unknown|isomer|like\b"
)
_SERIES = re.compile(r"\b[a-z]{1,2} \d$")  # vitamin K 1 and vitamin K 2 are no two peaks of one compound


@dataclass(frozen=True, slots=True)
class NamedPeak:
    """`stated` is whether a person or a table gave the name, not a search."""

    bin: int
    place: float
    name: str
    inchikey: str | None
    stated: bool


@dataclass(frozen=True, slots=True)
class DerivativeName:
    """`compound` is empty for a class of isomers. `marked` is whether the name speaks of a derivative."""

    compound: str
    tms: int | None
    oxime: bool
    marked: bool

    @classmethod
    def read(cls, name: str) -> "DerivativeName":
        text = " ".join(name.casefold().replace("_", " ").split())
        tms = _TMS.search(text)
        bare = _PEAK.sub("", _OXIME.sub("", _TMS.sub("", text)).strip(" ,;"))
        compound = (
            ""
            if _CLASS_WORD.search(bare) or _SERIES.search(text)
            else plain_name(re.sub(r"\([ ,;]*\)", "", bare).strip(" ,;"))
        )
        count = tms and int(tms[1] or tms[2] or 1)
        return cls(compound, count, bool(_OXIME.search(text)), bare != text)


def _label(first: DerivativeName, later: DerivativeName, gap: float) -> str:
    if first.tms and later.tms and first.tms != later.tms:
        return f"{later.tms - first.tms:+d} TMS"
    return SECOND_PEAK if first.oxime and later.oxime and gap <= _FARTHEST_OXIME else OTHER_DERIVATIVE


def named_derivatives(peaks: Sequence[NamedPeak], window: float) -> Iterator[Derivative]:
    """By bin. Isomers share a skeleton, so only a whole InChIKey that gives the stereochemistry joins two names."""
    groups = defaultdict[str, list[tuple[NamedPeak, DerivativeName]]](list)
    known_as: dict[str, str] = {}
    for peak in sorted(peaks, key=lambda peak: (peak.place, peak.bin)):
        name = DerivativeName.read(peak.name)
        if name.compound and (peak.stated or name.marked):
            exact = peak.inchikey and "-UHFFFAOYSA-" not in peak.inchikey and peak.inchikey.count("-") == 2
            compound = known_as.setdefault(peak.inchikey or "", name.compound) if exact else name.compound
            groups[compound].append((peak, name))
    for (first, first_name), *others in groups.values():
        for later, name in others:
            gap = later.place - first.place
            # Two near peaks of just one name are duplicates or isomers.
            if later.name != first.name or (gap > 3 * window and first.stated and later.stated):
                yield Derivative(first.bin, later.bin, _label(first_name, name, gap))
