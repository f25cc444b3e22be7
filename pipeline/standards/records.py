"""A verdict as a finding, whose candidate peaks hold the records that they would give."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from mzlore.kb.formats.columns import POLARITY_NAMES
from mzlore.kb.formats.record import Record
from mzlore.kb.library.findings import CandidatePeak, Chromatogram, Finding, Status
from mzlore.kb.library.standards import METHOD_FIELD, SOURCE, TIME_FIELD, accession_of
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectrum
from mzlore.kb.storage.provenance import digest
from mzlore.pipeline.standards.fragments import SCAN_PEAKS, by_energy, summed
from mzlore.pipeline.standards.ions import LEAST_SNR, spectrum_problem
from mzlore.pipeline.standards.sheet import Standard
from mzlore.pipeline.standards.sightings import ALL_STANDARDS, Fragments, IonPeak, Survey
from mzlore.pipeline.standards.subformulas import Precursor
from mzlore.pipeline.standards.verdicts import Peak, Verdict

MOST_CHROMATOGRAMS, CHROMATOGRAM_POINTS = 6, 1500


@dataclass(frozen=True, slots=True, eq=False)
class _Measurement:
    """One ion in one run, at one energy or with no spectrum."""

    survey: Survey
    ion: IonPeak
    spectrum: Fragments | None


def _by_energy(measurements: Sequence[_Measurement]) -> list[list[_Measurement]]:
    energy = np.array([one.spectrum.energy if one.spectrum else np.nan for one in measurements])
    return [[measurements[at] for at in rows.tolist()] for rows in by_energy(energy)]


def _replicates(peak: Peak, surveys: Sequence[Survey]) -> list[list[_Measurement]]:
    """The measurements of each record. The leading ion's poor spectra are used if there are no others.

    An ion with no spectrum gets a record if it leads, or if the peak has no spectra at all.
    """
    ions = [(surveys[one.run], ion, ion is one.lead) for one in peak.sightings for ion in one.ions]
    spectra = [_Measurement(run, ion, one) for run, ion, _ in ions for one in ion.spectra if len(one.clean)]
    usable = [one for one in spectra if one.spectrum and not spectrum_problem(one.spectrum)]
    usable = usable or [one for one in spectra if one.ion is peak.best.lead]
    fragmented = {one.ion.label for one in usable}
    usable += [
        _Measurement(run, ion, None)
        for run, ion, leads in ions
        if ion.label not in fragmented and (leads or (not fragmented and ion.snr >= LEAST_SNR))
    ]
    by_ion = defaultdict(list)
    for one in usable:
        by_ion[one.ion.label].append(one)
    return [group for alike in by_ion.values() for group in _by_energy(alike)]


def _provenance(group: Sequence[_Measurement], rt_s: float, method: Method) -> list[tuple[str, str]]:
    first = group[0]
    scans = [
        ", ".join(one.spectrum.scans) if one.spectrum else " to ".join(_ends(one.ion.scans)) for one in group
    ]
    if method.kind == "gc":
        scans = [" to ".join(_ends(one.ion.scans)) for one in group]
    fields = [
        (METHOD_FIELD, method.name),
        (TIME_FIELD, f"{rt_s:.2f}"),
        ("standard runs", "; ".join(one.survey.name for one in group)),
        ("standard run hashes", "; ".join(one.survey.file_hash for one in group)),
        ("standard scans", "; ".join(scans)),
        ("standard measured mz", f"{first.ion.mz:.5f}" if first.ion.isotopes else ""),
        ("standard height", f"{first.ion.height:.0f}"),
    ]
    if method.kind == "gc" and first.ion.formula:
        fields += [("derivative", first.ion.label), ("derivative formula", str(first.ion.formula))]
    if first.spectrum:
        raw = first.spectrum.raw
        rows = np.sort(np.argsort(-raw.intensity, kind="stable")[:SCAN_PEAKS])
        pairs = zip(raw.mz[rows].tolist(), raw.intensity[rows].tolist(), strict=True)
        fields.append(("raw spectrum", " ".join(f"{mz:.4f}:{height:.5g}" for mz, height in pairs)))
    return [(key, value) for key, value in fields if value]


def _ends(scans: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*scans[:1], *scans[-1:]]))


def _record(standard: Standard, group: Sequence[_Measurement], rt_s: float, method: Method) -> Record:
    ion, spectra = group[0].ion, [one.spectrum for one in group if one.spectrum]
    merged = summed([one.clean for one in spectra], method.ms2_tolerance) if spectra else Spectrum([], [])
    energy = f"{spectra[0].energy:.3g}" if spectra and np.isfinite(spectra[0].energy) else None
    adduct, structure = ion.adduct, standard.structure
    precursor = ion.formula and Precursor(ion.formula, adduct.charge if adduct else 1, method.ms2_tolerance)
    compound = method.name, standard.name.casefold(), standard.occurrence
    return Record(
        name=f"{standard.name} {standard.occurrence + 1}" if standard.occurrence else standard.name,
        inchikey=structure.inchikey if structure else None,
        smiles=structure.smiles if structure else None,
        formula=str(standard.formula),
        precursor_mz=round(adduct.mz(standard.formula.mass), 5) if adduct else None,
        adduct=adduct.name if adduct else None,
        charge=adduct.charge if adduct else None,
        rt_s=round(rt_s, 2),
        polarity=POLARITY_NAMES[ion.polarity],
        ms_level=2 if adduct and spectra else 1,
        collision_energy=energy,
        accession=accession_of(compound, (adduct.name if adduct else None, energy)),
        source=SOURCE,
        fields=_provenance(group, rt_s, method),
        peak_mz=merged.mz.round(5),
        peak_intensity=merged.intensity.astype(np.float32).astype(np.float64),
        peak_comments=precursor.annotations(merged.mz) if precursor else None,
    )


def _candidate(
    number: int,
    peak: Peak,
    groups: Sequence[Sequence[_Measurement]],
    standard: Standard,
    run: str,
    method: Method,
) -> CandidatePeak:
    lead = peak.best.lead
    rt_s = float(median(sighting.rt_s for sighting in peak.sightings))
    indices = [sighting.ri for sighting in peak.sightings if sighting.ri is not None]
    ri = round(median(indices), 1) if indices else None
    records = [replace(_record(standard, group, rt_s, method), ri=ri) for group in groups]
    return CandidatePeak(
        *(
            number,
            run,
            round(rt_s, 2),
            ri,
            lead.label,
            lead.mz,
            lead.height,
            lead.snr,
        ),
        *(peak.note, lead.isotopes, lead.expected_isotopes, records),
    )


def _thinned(trace: Chromatogram) -> Chromatogram:
    """The highest point of each few, so that no peak is lost."""
    if (step := -(-len(trace.rt_s) // CHROMATOGRAM_POINTS)) == 1:
        return replace(trace, rt_s=trace.rt_s.round(2), intensity=trace.intensity.round(1))
    blocks = np.pad(trace.intensity, (0, -len(trace.rt_s) % step), constant_values=-1).reshape(-1, step)
    points = np.arange(len(blocks)) * step + blocks.argmax(axis=1)
    return replace(trace, rt_s=trace.rt_s[points].round(2), intensity=trace.intensity[points].round(1))


def finding_of(
    number: int, standard: Standard, verdict: Verdict, surveys: Sequence[Survey], method: Method
) -> Finding:
    listed = [survey for survey in surveys if standard.may_be_in(survey.key) and not survey.is_blank]
    traces = [
        one for run in listed for key in (number, ALL_STANDARDS) for one in run.chromatograms.get(key, [])
    ]
    shown = {surveys[peak.best.run].name for peak in verdict.peaks}
    traces.sort(key=lambda trace: (trace.run not in shown, -trace.intensity.max()))
    peaks = []
    for at, peak in enumerate(verdict.peaks, 1):
        may_be_chosen = verdict.status == Status.REVIEW or peak in verdict.contenders
        groups = _replicates(peak, surveys) if may_be_chosen else []
        peaks.append(_candidate(at, peak, groups, standard, surveys[peak.best.run].name, method))
    polarities = sorted({sign for survey in listed for sign in survey.polarities})
    subject = digest(method.name, standard.name.casefold(), standard.occurrence, polarities)
    measured = [(one.inchikey, one.formula, one.ri, one.fields) for peak in peaks for one in peak.records]
    is_added = verdict.status == Status.ADDED
    return Finding(
        standard.name,
        verdict.status,
        verdict.reason if listed else f"no run was read from its file, {', '.join(sorted(standard.files))}",
        subject,
        digest(subject, measured),
        [_thinned(trace) for trace in traces[:MOST_CHROMATOGRAMS]],
        peaks,
        tuple(verdict.peaks.index(peak) + 1 for peak in verdict.contenders) if is_added else (),
    )
