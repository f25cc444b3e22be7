"""What the terms of an mzML spectrum say about how it was acquired. They are of the PSI-MS vocabulary."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from mzlore.pipeline.readers.filter_string import apply_filter, set_ranges
from mzlore.pipeline.readers.run import ISOTOPE_REACH_DA, UNSELECTIVE_DA, Isolation, Scan

MS_LEVEL, MS1_SPECTRUM, SCAN_START = "MS:1000511", "MS:1000579", "MS:1000016"
POSITIVE, NEGATIVE, CENTROID, CALIBRATION = "MS:1000130", "MS:1000129", "MS:1000127", "MS:1000928"
TARGET, LOWER_OFFSET, UPPER_OFFSET, SELECTED_ION = "MS:1000827", "MS:1000828", "MS:1000829", "MS:1000744"
SCAN_LOW, SCAN_HIGH, SIM_SPECTRUM, FILTER_STRING = "MS:1000501", "MS:1000500", "MS:1000582", "MS:1000512"
COLLISION_ENERGY, IN_SOURCE_CID, FAIMS_VOLTAGE = "MS:1000045", "MS:1001880", "MS:1001581"
MZ_ARRAY, INTENSITY_ARRAY, WAVELENGTH_ARRAY = "MS:1000514", "MS:1000515", "MS:1000617"
VOLT = "UO:0000218"
SCAN_EVENT = "scan event"
_LIGHT_SPECTRA = {"MS:1000804", "MS:1000805", "MS:1000806", "MS:1000620"}
_OTHER_ENERGIES = ("MS:1000138", "MS:1000509")  # normalized collision energy, and activation energy
_ACTIVATIONS = {"MS:1000133", "MS:1000422", "MS:1002481"}
_MOBILITIES = ("MS:1002476", "MS:1002815")
_ENERGIES_AND_MOBILITIES = {COLLISION_ENERGY, *_OTHER_ENERGIES, IN_SOURCE_CID, FAIMS_VOLTAGE, *_MOBILITIES}
_MOBILITY_ARRAYS = {
    f"MS:{n}" for n in (1002477, 1002816, 1002893, *range(1003006, 1003009), *range(1003153, 1003157))
}
_DIALS = {
    "MS:1000616": SCAN_EVENT,
    "MS:1000219": "ionization energy",
    "MS:1000486": "source potential",
    "MS:1000875": "declustering potential",
    "MS:1000876": "cone voltage",
    "MS:1000877": "tube lens voltage",
    "MS:1001879": "offset voltage",
    "MS:1001913": "S-lens voltage",
}
# FAIMS is read apart. The rest are terms of nearly every spectrum, whose units need not be looked at.
_NO_DIALS = {
    FAIMS_VOLTAGE,
    MS_LEVEL,
    MS1_SPECTRUM,
    SCAN_START,
    POSITIVE,
    NEGATIVE,
    CENTROID,
    SCAN_LOW,
    SCAN_HIGH,
}
_NO_DIALS |= {f"MS:1000{n}" for n in (285, 504, 505, 514, 515, 521, 523, 527, 528, 574, 576, 795, 796)}
_VOLTAGE = re.compile(r"voltage|potential|fragmentor", re.IGNORECASE)
_MOBILITY = re.compile(r"mobility|drift time", re.IGNORECASE)
_SECONDS = {
    "UO:0000010": 1,
    "UO:0000031": 60,
    "UO:0000028": 0.001,
    "UO:0000032": 3600,
    "MS:1000038": 60,
    "MS:1000039": 1,
}
_SECONDS |= {"second": 1, "minute": 60, "millisecond": 0.001, "hour": 3600}

Terms = dict[str, Mapping[str, str]]  # accession to the attributes of its cvParam
Groups = dict[str, Terms]
Note = Callable[[str], None]


def terms_of(element: Any, groups: Groups) -> Terms:
    terms = {param.get("accession"): param for param in element.iter("{*}cvParam")}
    if groups:
        for reference in element.iter("{*}referenceableParamGroupRef"):
            terms = groups.get(reference.get("ref"), {}) | terms
    return terms


def group_of(element: Any) -> Groups:
    """A referenceable group, copied so that it outlives its element."""
    return {element.get("id"): {key: dict(term.items()) for key, term in terms_of(element, {}).items()}}


def _number(terms: Terms, accession: str) -> float:
    return float(terms[accession].get("value") or math.nan) if accession in terms else math.nan


def _setting(term: Mapping[str, str] | None) -> float:
    """A number that a run can do without, so text in its place is no error."""
    try:
        value = math.nan if term is None else float(term.get("value") or math.nan)
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _first(terms: Terms, *accessions: str) -> float:
    for accession in accessions:
        if accession in terms:
            return _setting(terms[accession])
    return math.nan


def _time_s(terms: Terms) -> float:
    if (time := terms.get(SCAN_START)) is None:
        return math.nan
    if (unit := _SECONDS.get(time.get("unitAccession", ""))) is None:
        name = (time.get("unitName") or "").lower()
        if (unit := _SECONDS.get(name.removesuffix("s"))) is None:
            raise ValueError(f'its time has the unknown unit "{name or time.get("unitAccession") or "none"}"')
    return _number(terms, SCAN_START) * unit


def _isolation(terms: Terms, note: Note) -> Isolation:
    target, selected = _number(terms, TARGET), _number(terms, SELECTED_ION)
    target, selected = target if target > 0 else selected, selected if selected > 0 else target
    below, above = _number(terms, LOWER_OFFSET), _number(terms, UPPER_OFFSET)
    if 0 < below < above and abs((below + above) / 2 - target) <= (above - below) / 4:
        note("isolation offsets look like absolute bounds, and are read as such")
        return Isolation(selected, target, below, above)
    if below + above > 0:
        return Isolation(selected, target, target - below, target + above)
    return Isolation(selected, target)


def _around_its_ion(isolation: Isolation) -> Isolation:
    """Of several selected ions under one window, one that lies far from it had a window of its own."""
    selected, target, low, high = isolation
    if abs(selected - target) <= (high - low if high > low else 0) / 2 + ISOTOPE_REACH_DA:
        return isolation
    return Isolation(selected, selected, low + selected - target, high + selected - target)


def _isolations(element: Any, terms: Terms, groups: Groups, note: Note) -> tuple[Isolation, ...]:
    """One for each selected ion of each precursor. Stepped energies may list one precursor again and again."""
    precursors = [*element.iter("{*}precursor")]
    if (
        len(precursors) < 2
        and len([*element.iter("{*}selectedIon")]) < 2
        and next(element.iter("{*}product"), None) is None
    ):
        return (_isolation(terms, note),)
    listed: list[Isolation] = []
    for precursor in precursors:
        shared = terms_of(precursor, groups)
        ions = [terms_of(ion, groups) for ion in precursor.iter("{*}selectedIon")]
        isolations = [_isolation(shared | ion, note) for ion in ions or [{}]]
        listed += map(_around_its_ion, isolations) if len(isolations) > 1 else isolations
    return tuple(dict.fromkeys(listed))


def _energy(scan: Scan, terms: Terms) -> float:
    """Some instruments give it a sign in negative mode."""
    energy = abs(_first(terms, COLLISION_ENERGY, *_OTHER_ENERGIES))
    if scan.ms_level > 1 or energy > 0:
        return energy
    if IN_SOURCE_CID in terms and math.isfinite(stated := _setting(terms[IN_SOURCE_CID])):
        return abs(stated)
    unselective = any(isolation.high - isolation.low > UNSELECTIVE_DA for isolation in scan.isolations)
    activated = IN_SOURCE_CID in terms or (unselective and not _ACTIVATIONS.isdisjoint(terms))
    return math.inf if activated and math.isnan(energy) else energy


def _read_ranges(scan: Scan, element: Any, terms: Terms, groups: Groups) -> None:
    if len(windows := [*element.iter("{*}scanWindow")]) < 2:
        if (low := _setting(terms.get(SCAN_LOW))) < (high := _setting(terms.get(SCAN_HIGH))):
            scan.scan_low, scan.scan_high = low, high
        return
    each = [terms_of(window, groups) for window in windows]
    ranges = {(_setting(window.get(SCAN_LOW)), _setting(window.get(SCAN_HIGH))) for window in each}
    set_ranges(scan, tuple(sorted((low, high) for low, high in ranges if high > low)))


def _read_dials(scan: Scan, element: Any, terms: Terms) -> None:
    """Voltages are also known by their names, since converters write many as free text."""
    named = {
        _DIALS.get(key) or terms[key].get("name", ""): terms[key]
        for key in terms.keys() - _NO_DIALS
        if key in _DIALS or terms[key].get("unitAccession") == VOLT
    }
    for param in element.iter("{*}userParam"):
        if _VOLTAGE.search(name := param.get("name", "")):
            named[name] = param
        elif name.lower() in ("drift time", "ion mobility", "inverse reduced ion mobility"):
            scan.mobility = _setting(param)
    if named:
        scan.dials = {name: value for name, term in named.items() if not math.isnan(value := _setting(term))}


def holds_mobilities(array_terms: Terms) -> bool:
    return not _MOBILITY_ARRAYS.isdisjoint(array_terms) or any(
        _MOBILITY.search(f"{term.get('name')} {term.get('value')}") for term in array_terms.values()
    )


def scan_of(element: Any, groups: Groups, note: Note) -> Scan | None:
    """What a spectrum element says of itself; None if it is no mass spectrum."""
    terms = terms_of(element, groups)
    level = _number(terms, MS_LEVEL) if MS_LEVEL in terms else MS1_SPECTRUM in terms or MZ_ARRAY in terms
    if not 0 < level < 100 or WAVELENGTH_ARRAY in terms or not _LIGHT_SPECTRA.isdisjoint(terms):
        return None
    scan = Scan(element.get("id", ""), _time_s(terms), int(level), (POSITIVE in terms) - (NEGATIVE in terms))
    scan.centroided, scan.lock_mass, scan.sim = CENTROID in terms, CALIBRATION in terms, SIM_SPECTRUM in terms
    if TARGET in terms or SELECTED_ION in terms:
        scan.isolations = _isolations(element, terms, groups, note)
    if scan.isolations or not _ENERGIES_AND_MOBILITIES.isdisjoint(terms):
        scan.energy = _energy(scan, terms)
        scan.faims_v = _first(terms, FAIMS_VOLTAGE)
        scan.mobility = _first(terms, *_MOBILITIES)
    _read_ranges(scan, element, terms, groups)
    _read_dials(scan, element, terms)
    if FILTER_STRING in terms:
        apply_filter(scan, terms[FILTER_STRING].get("value", ""))
    if scan.sim and math.isnan(scan.scan_low):
        set_ranges(scan, tuple((each.low, each.high) for each in scan.isolations if each.high > each.low))
    return scan
