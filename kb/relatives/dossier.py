"""All that is known of one bin, what it adds up to, and what to measure next."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from mzlore.kb.ions.labels import ion_role
from mzlore.kb.naming.claims import LIKELY
from mzlore.kb.relatives.targets import Target
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra import Spectrum

LEVELS = {1: "an authentic standard", 2: "a library spectrum", 3: "a class or candidate", 4: "a formula only"}
CLEAR_PEAK = 0.03  # of the base peak; rules were measured on library spectra, which have little noise
NAMED_IN_A_LINE = 3
Topic = Literal["Identity", "Ion", "Seen in", "Formula", "Substructures", "Relative", "Candidate"]


@dataclass(frozen=True, slots=True)
class Finding:
    """One line of the answer."""

    topic: Topic
    text: str


@dataclass(frozen=True, slots=True)
class Subject:
    """The bin itself. `lacks` says what is wrong with its compound's MS/MS spectrum, if anything."""

    bin: int
    compound: int
    name: str | None
    confidence: int | None
    probability: float | None
    smiles: str | None
    kind: Kind
    ion: str | None
    neutral_mass: float | None
    background: str | None
    lacks: str | None

    @property
    def is_named(self) -> bool:
        return bool(self.name) and (self.probability is None or self.probability >= LIKELY)

    @property
    def is_whole_molecule(self) -> bool:
        return self.kind == Kind.EI or ion_role(self.ion) in (None, "molecule")


@dataclass(frozen=True, slots=True, eq=False)
class Dossier:
    """`answer` and `next_steps` put the rest in words. A table with nothing to say has no rows.

    `target` is where to acquire a spectrum that it lacks. `candidates` are those of the last stored `elucidate`.
    """

    subject: Subject
    spectrum: Spectrum
    occurrence: pa.Table
    studies: pa.Table
    ions: pa.Table
    claims: pa.Table
    formulas: pa.Table
    substructures: pa.Table
    rules: pa.Table
    analogues: pa.Table
    candidates: pa.Table
    target: Target | None

    @property
    def answer(self) -> list[Finding]:
        lines: dict[Topic, str | None] = {
            "Identity": _identity(self),
            "Ion": _ion(self),
            "Seen in": _seen(self),
        }
        if not (self.subject.is_named and self.subject.smiles):
            lines |= {"Formula": _formula(self), "Substructures": _substructures(self)}
            lines |= {"Relative": _relative(self), "Candidate": _candidate(self)}
        return [Finding(topic, text) for topic, text in lines.items() if text]

    @property
    def next_steps(self) -> list[str]:
        """The most useful first. Commands stand in backticks."""
        subject = self.subject
        if subject.background:
            return [
                f"Nothing, unless the flag is wrong: `mzlore bin artefact {subject.bin} --undo` lifts it."
            ]
        if not subject.is_whole_molecule and subject.compound != subject.bin:
            return [f"Work on the compound's leading ion instead: `mzlore bin report {subject.compound}`."]
        steps = [_settle_conflict(self), *(_confirm(self) if subject.is_named else _identify(self))]
        return [step for step in steps if step] or ["Nothing: it has been confirmed with a standard."]


def _conflicting(dossier: Dossier) -> list[str]:
    rows = dossier.claims.to_pylist()
    return [*dict.fromkeys(row["name"] for row in rows if row["status"] == "conflicts" and row["name"])]


def _level(dossier: Dossier) -> str:
    """Nothing checks the level that a person states, so it must not read as a measurement."""
    if (level := dossier.subject.confidence) is None or level not in LEVELS:
        return ""
    sources = {
        row["source"]
        for row in dossier.claims.to_pylist()
        if row["confidence"] == level and row["status"] in ("names the bin", "agrees")
    }
    return f"; confidence {level}, {LEVELS[level]}" + ", on a curator's word" * (sources == {"curator"})


def _identity(dossier: Dossier) -> str:
    subject = dossier.subject
    if subject.background:
        return f"Background, not a compound of the samples: {subject.background}."
    if not subject.name:
        sibling = next((row for row in dossier.ions.to_pylist() if row["name"]), None)
        return f"An ion of {sibling['name']}, by the name of bin {sibling['bin']}." if sibling else "Unknown."
    chance = "" if subject.probability is None else f" ({subject.probability:.0%} likely)"
    if not subject.is_named:
        return f"Unknown. A weak lead is {subject.name}{chance}."
    rivals = _conflicting(dossier)[:NAMED_IN_A_LINE]
    return f"{subject.name}{chance}{_level(dossier)}." + f" Also claimed: {'; '.join(rivals)}." * bool(rivals)


def _ion(dossier: Dossier) -> str | None:
    subject, count = dossier.subject, len(dossier.ions)
    if count == 1 and subject.kind == Kind.EI:
        return None
    parts = [subject.ion or ("The first peak" if subject.kind == Kind.EI else "The adduct is not known")]
    parts += [f"neutral mass {subject.neutral_mass:.4f}"] if subject.neutral_mass else []
    led = "" if subject.compound == subject.bin else f", led by bin {subject.compound}"
    parts += [
        f"one of {count} bins of its compound{led}" if count > 1 else "no other ion of its compound is known"
    ]
    return "; ".join(parts) + "."


def _seen(dossier: Dossier) -> str:
    studies, places = dossier.studies.to_pylist(), dossier.occurrence.to_pylist()
    seen = sorted((row for row in places if row["detected"]), key=lambda row: -row["frequency"])
    if not seen:
        return "No biological sample of a current study."
    words = [
        (" ".join(filter(None, (row["species"], row["organ"]))) or "Unlabelled")
        + f" ({row['detected']} of {row['samples']} samples)"
        for row in seen[:NAMED_IN_A_LINE]
    ]
    more = f" and {len(seen) - len(words)} more" * (len(seen) > len(words))
    detected = sum(bool(row["detected"]) for row in studies)
    looked = "the one study" if len(studies) == 1 else f"{detected} of the {len(studies)} studies"
    return f"{', '.join(words)}{more}; in {looked} that looked for it."


def _formula(dossier: Dossier) -> str | None:
    if not (rows := dossier.formulas.to_pylist()):
        return None
    first, others = rows[0], ", ".join(row["formula"] for row in rows[1:NAMED_IN_A_LINE])
    assumed = f", if {first['assumed']}" if first["assumed"] else ""
    return f"{first['formula']} as {first['adduct']} fits best{assumed}" + (
        f"; {others} fit too." if others else "."
    )


def _substructures(dossier: Dossier) -> str | None:
    learned = [
        f"{row['substructure']} ({row['probability']:.0%})"
        for row in dossier.substructures.to_pylist()
        if row["probability"] >= LIKELY
    ]
    by_rule = [
        f"{row['substructure'] or row['rule']} ({row['precision']:.0%}, by a rule)"
        for row in dossier.rules.to_pylist()
        if (row["precision"] or 0) >= LIKELY and (row["relative_height"] or 0) >= CLEAR_PEAK
    ]
    if likely := (learned or by_rule)[: 2 * NAMED_IN_A_LINE]:
        return ", ".join(likely) + "."
    return "None is likelier than not." if len(dossier.rules) + len(dossier.substructures) else None


def _relative(dossier: Dossier) -> str | None:
    if not (rows := dossier.analogues[:1].to_pylist()):
        return None
    best = rows[0]
    name = best["name"] or f"record {best['record']} of {best['library']}"
    if best["probability"] < LIKELY:
        return f"None is likely. The best, {name}, has a {best['probability']:.0%} chance of being close."
    shift = best["change"] or ("" if best["mass_shift"] is None else f"{best['mass_shift']:+.4f} Da")
    return (
        f"{name}{f', {shift}' * bool(shift)}; a {best['probability']:.0%} chance of being close in structure."
    )


def _structures(dossier: Dossier) -> list[str]:
    return [
        row["name"] or row["inchikey"] or row["smiles"]
        for row in dossier.candidates.to_pylist()
        if row["smiles"]
    ]


def _candidate(dossier: Dossier) -> str | None:
    names = _structures(dossier)
    return (
        f"{names[0]} ranks first of the structures that were tried. That is no identification."
        if names
        else None
    )


def _settle_conflict(dossier: Dossier) -> str | None:
    if not _conflicting(dossier):
        return None
    return (
        f"Its claims disagree. Compare them with `mzlore bin claims {dossier.subject.bin}`, and accept one."
    )


def _acquire(dossier: Dossier) -> str | None:
    if not (dossier.subject.lacks and (target := dossier.target)):
        return None
    mode = f" in {target.polarity} mode" if target.polarity else ""
    return (
        f"Acquire MS/MS of m/z {target.mz:.4f}{mode}, from {target.start_s / 60:.2f} to {target.end_s / 60:.2f} min "
        f"as in {target.study}: it has {dossier.subject.lacks}. It is strongest in the sample {target.sample}."
    )


def _confirm(dossier: Dossier) -> list[str | None]:
    if dossier.subject.confidence == 1:
        return []
    return [_acquire(dossier), f"Run an authentic standard of {dossier.subject.name} with the same method."]


def _identify(dossier: Dossier) -> list[str | None]:
    subject, steps = dossier.subject, [_acquire(dossier)]
    if subject.kind == Kind.EI and not len(dossier.formulas):
        steps.append(
            "Find its molecular ion by chemical ionisation at accurate mass, and count its TMS groups with d9-MSTFA."
        )
    if subject.kind == Kind.UNIT_MSMS:
        steps.append("Measure it at accurate mass, which a formula needs.")
    if subject.kind != Kind.EI and not subject.neutral_mass:
        steps.append("Run the other polarity: a partner ion at the same time would settle the neutral mass.")
    if leads := [*filter(None, [subject.name]), *_structures(dossier)][:2]:
        steps.append(f"Run a standard of {' or '.join(dict.fromkeys(leads))} with the same method.")
    elif subject.kind == Kind.MSMS and len(dossier.spectrum):
        steps.append(
            f"Rank structures, also one reaction from known ones: `mzlore elucidate --bin {subject.bin} --predict 1`."
        )
    return steps
