"""A draft of `library build` as an item of its queue, and the page on which staged edits are committed."""

from dataclasses import replace

from mzlore.kb.library.findings import CandidatePeak, Finding, Status
from mzlore.kb.store import Store
from mzlore.web.pages.standards import finding_sections
from mzlore.web.parts.controls import Action, Controls, Input, Line
from mzlore.web.parts.deciding import LAST_KEY
from mzlore.web.parts.figures import Figure
from mzlore.web.parts.layout import Block, Empty, Link, Links, Section, shown, url
from mzlore.web.parts.staging import commit_links, staged_lines
from mzlore.web.workbench.bin_review import Review

PLOT_PIXELS = 400


def _place(peak: CandidatePeak) -> str:
    index = f", RI {shown(peak.ri, 'ri')}" if peak.ri else ""
    what = "A peak" if peak.adduct == "EI" else peak.adduct  # in GC, when the derivative is not known
    return f"{peak.number}. {what} at {peak.rt_s:.1f} s{index}"


def _open_controls(seen: str, name: str, finding: Finding) -> Controls:
    values, choices = {"name": name, "draft": finding.draft}, []
    for peak in sorted(finding.peaks, key=lambda peak: bool(peak.note)):  # a note says what is against it
        key = str(peak.number) * (peak.number <= LAST_KEY)
        accept = Action(
            "Accept", "/api/library/accept", {**values, "peaks": [peak.number]}, key, primary=not peak.note
        )
        facts = f"height {shown(peak.height)} in {peak.run}", peak.note
        choices.append(Line(Link(_place(peak)), "; ".join(filter(None, facts)), actions=[accept]))
    boxes = Input(
        "peaks", "Peaks of this compound", "boxes", choices={str(p.number): _place(p) for p in finding.peaks}
    )
    several = Action(
        "Accept several…", "/api/library/accept", values, "p", [boxes], "Each peak gives its own records."
    )
    discard = Action("None of these", "/api/library/discard", values, "d")
    return Controls(seen, choices, [several] * (len(finding.peaks) > 1) + [discard])


def _taller(block: Block) -> Block:
    return (
        replace(block, layout=block.layout | {"height": PLOT_PIXELS}) if isinstance(block, Figure) else block
    )


def draft_review(store: Store, name: str, number: int) -> Review:
    seen, edits = store.staging.bookmark(name), store.staging.list(name).to_pylist()
    finding = store.drafts.get(name, number)
    deciding: Block
    if chosen := [edit for edit in edits if edit["draft"] == number]:
        deciding = Controls(seen, log=staged_lines(chosen)).block()
    elif finding.status == Status.REVIEW:
        deciding = _open_controls(seen, name, finding).block()
    else:
        deciding = Empty(f"This draft was {finding.reason}")
    traces, *evidence = finding_sections(finding)
    sections = [
        Section("Which peak is it?", [deciding, *commit_links(name, len(edits))], half=True),
        replace(traces, title="Chromatogram", blocks=[_taller(traces.blocks[0])], note="", half=True),
        *evidence,
    ]
    return Review(f"{finding.name}, for library {name}", sections)


def commit_sections(store: Store, name: str) -> list[Section]:
    seen, edits = store.staging.bookmark(name), store.staging.list(name).to_pylist()
    version = store.libraries.version(name)
    history = Links([Link(f"What version {version.number} changed", url("/library/diff", name=name))])
    if not edits:
        return [
            Section("", [Empty("Nothing is staged. Edit a record on its page, or decide a draft."), history])
        ]
    about = f"This makes version {version.number + 1} of {name}."
    message = [Input("message", "What it changes", required=True)]
    commit = Action("Commit…", "/api/library/commit", {"name": name}, "c", message, about, primary=True)
    return [Section("", [Controls(seen, staged_lines(edits, linked=True), [commit], asks_why=False).block()])]
