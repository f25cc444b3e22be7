"""One item of a queue: a bin or a pair of bins, with just the evidence that the decision needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.retention_index import LEAST_FIEHN, as_fiehn, as_kovats
from mzlore.kb.formats.record import Record
from mzlore.kb.naming.evidence import ClaimedCompound
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.web.pages.evidence import LOOKED_UP, retention_in_words
from mzlore.web.parts import figures
from mzlore.web.parts.controls import Action, Controls, Line
from mzlore.web.parts.deciding import Option, bin_controls, bin_log, noting, options_of
from mzlore.web.parts.layout import (
    Block,
    Drawing,
    Drawings,
    Empty,
    Facts,
    Link,
    Row,
    Section,
    bin_link,
    bin_title,
    drawn,
    shown,
    table,
    url,
)

COMPARED, LISTED, PLOT_PIXELS = 4, 12, 300


@dataclass(frozen=True, slots=True)
class Review:
    """`evidence` is the address of the page that has all of it."""

    title: str
    sections: Sequence[Section]
    facts: Sequence[Block] = ()
    evidence: str | None = None


def _low(figure: figures.Figure) -> figures.Figure:
    return replace(figure, layout={**figure.layout, "height": PLOT_PIXELS})


def _facts(summary: Row) -> Facts:
    is_gc = summary["kind"] == "gc"
    background = summary["background"] or ("marked" if summary["artefact"] else None)
    worded = summary | {
        "quant ion": f"{summary['mz'] or 0:g}" if summary["mz"] else None,
        "background": background,
    }
    worded["BinBase ID"] = ", ".join(summary["binbase_ids"])
    columns = ("ri", "rt_s", "quant ion") if is_gc else ("mz", "rt_s", "ion", "polarity")
    return Facts.of(worded, *columns, "studies", "method", "BinBase ID", "background")


def _fit(summary: Row, claimed: ClaimedCompound, record: Record) -> str:
    """An index can be compared as it stands, but a time from another laboratory's column cannot."""
    if claimed.reference and not claimed.reference.is_hit:
        return "retention not compared"  # the record may be of a stereoisomer, which elutes elsewhere
    errors = []
    if claimed.retention:
        errors.append(f"retention {retention_in_words(claimed)}")
    elif summary["ri"] and record.ri:
        on_its_scale = as_fiehn if summary["ri"] >= LEAST_FIEHN else as_kovats
        expected = float(on_its_scale(np.array([record.ri]))[0])
        errors.append(f"RI {summary['ri'] - expected:+,.0f} from the record's {expected:,.0f}")
    else:
        errors.append("retention not compared")
    if claimed.mass_error_ppm is not None:
        errors.append(f"mass {claimed.mass_error_ppm:+z.1f} ppm")
    return "; ".join(errors)


def _compared(
    summary: Row, peaks: Spectrum, place: int, option: Option, compounds: Sequence[ClaimedCompound]
) -> tuple[Option, Section | None]:
    """The option with its fit, and the bin's spectrum over the same record as on the bin's own page."""
    first = option.claims[0]["claim"]
    claimed = next((found for found in compounds if first in found.claims["claim"].to_pylist()), None)
    if claimed is None or claimed.reference is None:
        return option, None
    record = claimed.reference.record
    caption = f"Record {record.id} of {claimed.reference.library}."
    theirs = Spectrum(record.peak_mz, record.peak_intensity, record.precursor_mz)
    names = f"bin {summary['bin']}", record.name or "record"
    blocks: list[Block] = [drawn(_low(figures.mirror(peaks, theirs, names, caption)), caption)]
    blocks += [Drawings([Drawing(claimed.smiles, option.name)])] * bool(claimed.smiles)
    hit = max(option.claims, key=lambda claim: claim["probability"] or 0)
    note = f"In {hit['study']}: {hit['evidence']}" if hit["study"] else hit["evidence"]
    section = Section(
        f"{place}. {option.name}", blocks, note if claimed.reference.is_hit else LOOKED_UP, True
    )
    return replace(option, fit=_fit(summary, claimed, record)), section


def _members(store: Store, *numbers: int) -> Section:
    """Each study's feature, and what that study calls it."""
    parts = []
    for number in numbers:
        members, said = store.bins.members(number), dict[tuple[str, int], dict[str, None]]()
        for claim in store.bins.claims(number).to_pylist():
            if claim["status"] != "candidate":
                said.setdefault((claim["study"], claim["feature"]), {})[claim["name"]] = None
        names = ["; ".join(said.get((m["study"], m["feature"]), ())) or None for m in members.to_pylist()]
        rows = members.select(["study", "feature", "rt_s", "ri", "similarity"])
        rows = rows.append_column("named there", pa.array(names, pa.string()))
        parts.append(rows.add_column(0, "bin", pa.repeat(number, len(rows))) if len(numbers) > 1 else rows)
    links = {"feature": lambda row: url("/study/feature", name=row["study"], feature=row["feature"])}
    listed = table(pa.concat_tables(parts), "No current study has it.", links, limit=LISTED * len(numbers))
    return Section("In each study", [listed])


def _context(store: Store, number: int, is_gc: bool) -> list[Section]:
    seen = store.bins.occurrence(number).select(
        ["species", "organ", "samples", "frequency", "mean_intensity"]
    )
    seen = seen.sort_by([("frequency", "descending"), ("mean_intensity", "descending")])
    similar = store.bins.similar(number).select(["bin", "name", "score", *["mass_shift"] * (not is_gc)])
    alike = table(similar, "No named bin has a like spectrum.", {"bin": bin_link, "name": bin_link})
    return [
        Section(
            "Where it has been seen", [table(seen, "No study has looked for it.", limit=LISTED)], half=True
        ),
        Section("Similar named bins", [alike], half=True),
    ]


def bin_review(store: Store, number: int) -> Review:
    seen, summary = store.bins.bookmark(), store.bins.get(number)
    number = summary["bin"]
    options, peaks = options_of(store, number), store.bins.spectrum(number)
    compounds = store.bins.evidence(number, top=COMPARED)
    judged = [_compared(summary, peaks, place, option, compounds) for place, option in enumerate(options, 1)]
    options, compared = [option for option, _ in judged], [section for _, section in judged if section]
    alone = drawn(
        _low(figures.spectrum(peaks, "The consensus over its studies.")), "No spectrum was recorded."
    )
    sections = [
        Section("Decide", [bin_controls(store, summary, seen, options).block()], half=True),
        *(compared or [Section("Spectrum", [alone], half=True)]),
    ]
    context = _context(store, number, summary["kind"] == "gc")
    odd = len(sections) % 2
    sections += [*context[:odd], _members(store, number), *context[odd:]]
    if odd:
        sections[-1] = replace(sections[-1], half=False)
    return Review(bin_title(summary), sections, [_facts(summary)], f"/bin/{number}")


def _side(summary: Row) -> Line:
    retention = f"RI {shown(summary['ri'], 'ri')}" if summary["ri"] else f"{shown(summary['rt_s'], 'rt_s')} s"
    mz = (
        f"quant ion {summary['mz'] or 0:g}"
        if summary["kind"] == "gc"
        else f"m/z {shown(summary['mz'], 'mz')}"
    )
    studies = f"{summary['studies']} {'study' if summary['studies'] == 1 else 'studies'}"
    title = Link(bin_title(summary), f"/bin/{summary['bin']}")
    return Line(title, f"{retention}, {mz}, in {studies}")


def pair_review(store: Store, older: int, newer: int) -> Review:
    seen, sides = store.bins.bookmark(), [store.bins.get(number) for number in (older, newer)]
    kept, gone = (side["bin"] for side in sides)
    title = f"Bins {older} and {newer}"
    if kept == gone:
        now = Controls(seen, [_side(sides[0])], [noting(kept)], bin_log(store, kept))
        sections = [Section("They are one bin now", [now.block()]), _members(store, kept)]
        return Review(title, sections, evidence=f"/bin/{kept}")
    actions = [
        Action(f"Merge into bin {kept}", f"/api/bins/{gone}/merge", {"into": kept}, "m", primary=True),
        Action("Keep apart", f"/api/bins/{kept}/apart", {"other": gone}, "a"),
        noting(kept),
    ]
    controls = Controls(seen, [_side(side) for side in sides], actions, bin_log(store, kept, gone))
    upper, lower = store.bins.spectrum(kept), store.bins.spectrum(gone)
    mirror = _low(figures.mirror(upper, lower, (f"bin {kept}", f"bin {gone}"), "The two consensus spectra."))
    spectra = mirror if len(upper) or len(lower) else Empty("Neither has a spectrum.")
    sections = [
        Section("Decide", [controls.block()], half=True),
        Section("Spectra", [spectra], half=True),
        _members(store, kept, gone),
    ]
    return Review(title, sections, evidence=f"/bin/{kept}")
